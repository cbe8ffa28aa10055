"""The `auto` law and the table of its modes."""
