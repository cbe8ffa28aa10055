"""The road as it will be when the next command lands."""
