"""Messages for the dashboard, with plain defaults."""

from bridge.protocol.status import Status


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
