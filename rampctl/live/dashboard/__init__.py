"""The live view: a read-only page fed by the broker's messages."""
