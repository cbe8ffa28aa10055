"""A corridor that replays measured days. docs/calibrate.md explains the method."""
