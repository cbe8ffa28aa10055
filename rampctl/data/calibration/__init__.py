"""A site's numbers from measured traffic. docs/calibrate.md explains the method."""
