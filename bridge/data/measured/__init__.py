"""For the plant: a profile to start from and a flow to feed it, from a table or a recording."""

from bridge.data.measured.flow import MeasuredFlow, read_flow
from bridge.data.measured.profile import MeasuredProfile, read_profile

__all__ = ["MeasuredFlow", "MeasuredProfile", "read_flow", "read_profile"]
