"""A first site file, from what an engineer knows or an agency already keeps. See docs/init.md."""
