"""Who may use the simulated NTCIP cabinets."""

from typing import NamedTuple

USER, AUTH, PRIVACY = "rampctl", "sha-256", "aes"
"""The SNMP v3 user, who may write, and its algorithms."""


class Secrets(NamedTuple):
    """There are no default ones."""

    read_community: str
    write_community: str
    auth_password: bytes
    privacy_password: bytes
