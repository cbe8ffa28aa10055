"""The earlier name of `bridge.data.measured`."""

from bridge.data.measured import read_flow, read_profile

__all__ = ["read_flow", "read_profile"]
