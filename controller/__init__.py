"""The ramp-metering controller: its laws, its core and its daemon."""
