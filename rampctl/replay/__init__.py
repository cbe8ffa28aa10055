"""A recording through a controller: open loop, to verify it, or over a broker. See docs/recordings.md."""
