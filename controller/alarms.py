"""Every alarm that the core raises. docs/operations.md gives the remedies."""

from bridge.protocol.status import Alarm

ALARMS = {
    "detector-dead": "counts no vehicle while traffic passes; it is left out",
    "detector-stuck-on": "reads fully occupied while traffic moves; it is left out",
    "detector-implausible": "its occupancy does not fit its flow, speed and neighbours; it is left out",
    "detector-miscounting": "its count has jumped away from its neighbours'; it is left out",
    "detector-out-of-use": "an operator has taken it out of use",
    "detector-chattering": "counts more vehicles than a lane can carry; it is left out",
    "detector-frozen": "repeats one reading while traffic changes; it is left out",
    "detector-silent": "has stopped sending usable readings",
    "blind": "too few sensors are working to follow the road",
    "law-failed": "the law failed, or gave no usable rates in time; the meters run their fallback rates",
    "meter-silent": "the meter does not report what it applies",
    "meter-not-following": "the meter is not running the commanded rates",
    "delay-differs": "the measured delay is far from control.delay",
    "ramp-silent": "no ramp counts arrive, so the wait and storage limits rest on a guess",
    "ramp-miscounting": "the entrance and passage loops disagree by over 30%; the counts are corrected",
    "ramp-held": "a vehicle has waited over 15 minutes, and no ramp.max_wait limits it",
    "ramp-backed-up": "the queue has covered the entrance loop for 5 minutes, so it may be longer than shown",
    "ramp-overloaded": "even the maximum rate cannot keep the ramp's wait or storage limit",
}


def alarm(name: str, subject: str = "", cause: str = "") -> Alarm:
    printable = "".join(letter if letter.isprintable() else " " for letter in cause[:400])
    detail = f"{ALARMS[name]}: {printable}"[:400] if cause else ALARMS[name]
    return Alarm(name=name, subject=subject, detail=detail)
