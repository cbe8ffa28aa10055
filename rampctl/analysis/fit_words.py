"""A fit's figures in words, the same on the terminal and in the report."""

from bridge.site.assumed import FitQuality, ReplayedDays

_NUMERALS = ("I", "II", "III", "IV")
_SAME_DISCHARGE = 0.05


def fit_rows(fit: FitQuality) -> list[tuple[str, str]]:
    spent = (
        f"{fit.measured_time_spent_veh_h:,.0f} veh·h a day measured, {fit.simulated_time_spent_veh_h:,.0f} "
        "simulated"
    )
    agreement = ("agreement", f"{fit.agreement:.1%} of stations' periods, on congested or not")
    if (days := fit.replayed) is None:
        return [("time spent", spent), agreement]
    errors = f"{days.median_time_error:.1%} off on the median day, {days.worst_time_error:.1%} on the worst"
    delay = (
        f"{days.measured_delay_veh_h:,.0f} veh·h a day measured, {days.simulated_delay_veh_h:,.0f} simulated"
    )
    return [
        ("time spent", f"{spent}; {errors if fit.days > 1 else f'{days.worst_time_error:.1%} off'}"),
        ("delay", f"{delay} (below 60 mph, with all waits)"),
        agreement,
        ("flow added", f"{days.flow_added:.1%} of a station's flow, to follow the data"),
        ("alternate days", _halves(days)),
        ("FHWA criteria", _fhwa(days)),
    ]


def _halves(days: ReplayedDays) -> str:
    if len(days.halves) < 2:
        return "not checked, as there is one day"
    first, second = days.halves
    if first.main_bottleneck != second.main_bottleneck:
        return (
            f"differ on the main bottleneck: {first.main_bottleneck or 'none'} and "
            f"{second.main_bottleneck or 'none'}"
        )
    if not (first.discharge_veh_h and second.discharge_veh_h):
        return "agree that there is no bottleneck"
    how = (
        "agree"
        if abs(first.discharge_veh_h / second.discharge_veh_h - 1) <= _SAME_DISCHARGE
        else "agree only"
    )
    flows = f"{first.discharge_veh_h:,.0f} and {second.discharge_veh_h:,.0f} veh/h"
    return (
        f"{how} on the main bottleneck, at {first.main_bottleneck}; the next station counts {flows} from its "
        "queue"
    )


def _fhwa(days: ReplayedDays) -> str:
    if not (days.fhwa_travel_time and days.fhwa_bottleneck_flow):
        return "not checked, as they need three days"

    def result(criteria: tuple[bool, ...]) -> str:
        failed = [numeral for numeral, is_met in zip(_NUMERALS, criteria, strict=True) if not is_met]
        return f"meets {4 - len(failed)} of 4 (not {', '.join(failed)})" if failed else "meets all 4"

    return (
        f"travel time {result(days.fhwa_travel_time)}, bottleneck flow {result(days.fhwa_bottleneck_flow)}, "
        f"on {days.fhwa_day}"
    )
