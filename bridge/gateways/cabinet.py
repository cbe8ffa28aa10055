"""What the gateway asks of a cabinet, in whichever protocol."""

import os
from collections.abc import Hashable
from typing import NamedTuple, Protocol

from bridge.gateways.alarms import UNREACHABLE
from bridge.gateways.wiring import WiredMeter
from bridge.protocol.messages import RampReading, Reading


class CabinetError(Exception):
    """A cabinet did not do what was asked. `alarm` names the kind of failure."""

    def __init__(self, detail: str, alarm: str = UNREACHABLE) -> None:
        super().__init__(detail)
        self.alarm = alarm


class Running(NamedTuple):
    """What a meter does, as its cabinet tells it."""

    rate: float | None
    """In veh/s, over all its lanes. None while it does not meter."""
    setting: Hashable
    """In the protocol's own terms, to compare with what was written."""
    central: bool
    """It follows the gateway, and not its own plan or its front panel."""


class Measured(NamedTuple):
    """A reading, and the site that it is for."""

    site_id: str
    message: Reading | RampReading


class Cabinet(Protocol):
    """One visit is `contact`, and then any of the others. Each may raise CabinetError, and none retries."""

    @property
    def fallback_after(self) -> float:
        """Seconds without contact after which the cabinet runs its own plan, as last read from it."""

    @property
    def misconfigured(self) -> str:
        """How the cabinet differs from the gateway file, if it does."""

    async def contact(self) -> None:
        """Returns once the cabinet has answered, so that a write cannot lie in wait for a frozen one."""

    def setting_for(self, meter: WiredMeter, rate: float | None) -> Hashable: ...

    async def write(self, meter: WiredMeter, rate: float | None) -> None: ...

    async def running(self) -> dict[WiredMeter, Running]:
        """Without the meters that the cabinet does not have."""

    async def measurements(self) -> list[Measured]:
        """Each interval that has ended, once at most."""

    async def probe(self) -> dict[str, str]:
        """What the cabinet says of itself. It needs no `contact`, and changes nothing."""

    def close(self) -> None:
        """Discards what has not been sent. The next `contact` starts afresh."""


def settling_time(interval: float) -> float:
    """How long after an interval's end a cabinet may still be sending, or working out, its data."""
    return min(2 + interval / 4, 10.0)


def network_failure(error: OSError, timeout: float) -> CabinetError:
    if isinstance(error, TimeoutError):
        return CabinetError(f"no answer in {timeout:g} s")
    known = error.errno is not None and error.errno > 0
    return CabinetError(os.strerror(error.errno or 0) if known else error.strerror or str(error))
