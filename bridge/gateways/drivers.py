"""Which class speaks to a cabinet."""

from collections.abc import Callable
from functools import partial

from bridge.errors import InputError
from bridge.gateways.cabinet import Cabinet
from bridge.gateways.natch.cabinet import NatchCabinet
from bridge.gateways.wiring import WiredCabinet, Wiring
from bridge.protocol.drops import Drops

Driver = Callable[[Callable[[], float], Drops], Cabinet]
"""Makes a cabinet's object, from a clock and a tally."""


def require_ntcip() -> None:
    try:
        import cryptography  # noqa: F401
        import pysnmp  # noqa: F401
    except ImportError:
        raise InputError("NTCIP needs pysnmp; install it with: pip install 'rampctl[ntcip]'") from None


def drivers(wiring: Wiring, *, writes: bool = False, configures: bool = False) -> dict[WiredCabinet, Driver]:
    """Reads every secret, so that a missing one is found before any cabinet is touched."""
    on_bench = wiring.file.bench is not None
    found: dict[WiredCabinet, Driver] = {
        wired: partial(NatchCabinet, wired, on_bench=on_bench, configures=configures)
        for wired in wiring.cabinets
        if wired.entry.protocol == "natch"
    }
    if others := [wired for wired in wiring.cabinets if wired not in found]:
        require_ntcip()
        from bridge.gateways.ntcip.cabinet import NtcipCabinet
        from bridge.gateways.ntcip.snmp import Logins

        logins = Logins()
        found |= {wired: partial(NtcipCabinet, wired, logins.of(wired.entry, writes)) for wired in others}
    return {wired: found[wired] for wired in wiring.cabinets}
