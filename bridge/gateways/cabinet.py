"""What the gateway asks of a cabinet, in whichever protocol."""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple, Protocol

from bridge.gateways.alarms import UNREACHABLE
from bridge.gateways.wiring import WiredMeter
from bridge.protocol.messages import RampReading, Reading

# A cabinet's time-out may be up to this many times the one in the site file.
_LONGEST_TIMEOUT = 2


class CabinetError(Exception):
    """A cabinet did not do what was asked. `alarm` names the kind of failure."""

    def __init__(self, detail: str, alarm: str = UNREACHABLE, may_have_heard: bool = True) -> None:
        """A cabinet that `may_have_heard` the request may have counted it as contact."""
        super().__init__(detail)
        self.alarm, self.may_have_heard = alarm, may_have_heard


class Running(NamedTuple):
    """What a meter does, as its cabinet tells it."""

    rate: float | None
    """In veh/s, over all its lanes. None while it does not meter."""
    setting: Hashable
    """In the protocol's own terms, to compare with what was written."""
    central: bool
    """It follows the gateway, and not its own plan or its front panel."""
    manual: bool = False
    """Someone has taken it over at the cabinet."""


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

    async def release(self, meter: WiredMeter) -> None:
        """Ends the gateway's last rate, without waiting for the cabinet's time-out."""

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


def timeout_faults(timeout: float, meters: Sequence[WiredMeter]) -> Iterator[str]:
    """Of a cabinet's time-out, which is all that ends a rate once the gateway is gone."""
    if not meters:
        return
    expected = max(meter.ramp.fallback_after for meter in meters)
    if not timeout:
        yield "its time-out is 0, so it may keep its last rate for ever"
    elif timeout > _LONGEST_TIMEOUT * expected:
        yield f"it falls back only after {timeout:g} s, and the site file's fallback_after is {expected:g} s"
    elif timeout <= (period := min(meter.site.control.period for meter in meters)):
        yield f"it falls back after {timeout:g} s, between commands that come every {period:g} s"


def network_failure(error: OSError, timeout: float) -> CabinetError:
    """For a request that never reached the cabinet."""
    if isinstance(error, TimeoutError):
        detail = f"no answer in {timeout:g} s"
    else:
        detail = os.strerror(error.errno or 0) if (error.errno or 0) > 0 else error.strerror or str(error)
    return CabinetError(detail, may_have_heard=False)
