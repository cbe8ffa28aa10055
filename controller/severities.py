"""How soon each alarm needs someone. docs/operations.md lists them."""

from bridge.protocol.status import Alarm, Severity

_CRITICAL = {
    "blind",
    "law-failed",
    "meter-silent",
    "meter-not-following",
    "controller-fault",
    "commands-unheard",
    "rival-controller",
}
_INFORMATION = {"detector-out-of-use"}


def severity_of(name: str) -> Severity:
    """Critical: the meter is not, or may not be, under the law's control. Info: somebody chose this."""
    return "critical" if name in _CRITICAL else "info" if name in _INFORMATION else "warning"


def graded(alarm: Alarm) -> Alarm:
    severity = severity_of(alarm.name)
    return alarm if severity == alarm.severity else alarm.model_copy(update={"severity": severity})
