"""Messages for the dashboard, with plain defaults."""

from bridge.protocol.status import RampStatus, Shadow, Status


def status(t, **changes):
    fields = {
        "sender": "test",
        "run": "one",
        "law": "auto",
        "mode": "alinea",
        "reason": "near capacity",
        "period_s": 1.0,
        "seq": 1,
        "rate_veh_h": 900.0,
        "delay_s": 40.0,
        "length_m": 1000.0,
        "free_speed_km_h": 100.0,
        "target_speed_km_h": 50.0,
        "speed_km_h": [50.0] * 100,
        "density_veh_km": [80.0] * 100,
    }
    return Status(t=float(t), **fields | changes)


def corridor(t, **changes):
    """Two meters: `north` meters at 600 veh/h, and an operator has switched `south` off."""
    wish = {"law_mode": "metering", "law_reason": "the merge is full", "law_rate_veh_h": 450.0}
    ramps = [
        RampStatus(
            ramp="north",
            position_m=300.0,
            mode="metering",
            reason="<b>sharing</b>",
            rate_veh_h=600.0,
            delay_s=40.0,
            queue_veh=12.0,
        ),
        RampStatus(
            ramp="south",
            position_m=800.0,
            mode="off",
            reason="by an operator",
            rate_veh_h=None,
            delay_s=40.0,
            **wish,
        ),
    ]
    return status(t, **{"ramps": ramps, "mode": "mixed", "rate_veh_h": None} | changes)


def shadow(of):
    return Shadow.model_validate(of.model_dump() | {"open_loop": True})
