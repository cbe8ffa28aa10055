"""A program against the Python names of version 0.2. It must keep running as it stands."""

import json

import gymnasium

import rampctl
import rampctl.gym

RAMPS = ("alder", "birch", "cedar", "dogwood")
PEAK = {
    "plant": {"duration": "20 min", "demand": "5000 veh/h", "seed": 3},
    "plant.ramps": {ramp: {"demand": "900 veh/h"} for ramp in RAMPS},
    "control.law": "hero",
}
printed = {}


class Steady(rampctl.Law):
    def __init__(self, rate=800.0):
        self.rate = rate

    def decide(self, inputs: rampctl.LawInputs):
        if inputs.now == 600:
            ramp, reading, road = inputs.ramps[1], inputs.readings["s9"], inputs.predicted_road
            printed["given"] = {
                "types": [
                    isinstance(inputs, rampctl.LawInputs),
                    isinstance(ramp, rampctl.RampInputs),
                    isinstance(reading, rampctl.StationReading),
                    isinstance(inputs.road, rampctl.RoadEstimate),
                ],
                "site": [inputs.site.id, inputs.delay_s],
                "ramp": [ramp.id, ramp.position_m, ramp.storage_veh, ramp.delay_s, len(ramp.in_flight)],
                "rates": [ramp.min_rate_veh_h, ramp.max_rate_veh_h, ramp.last_rate_veh_h],
                "queue": [ramp.queue_veh >= 0, ramp.wait_s >= 0, ramp.demand_veh_h > 0],
                "reading": [reading.t, reading.position_m, reading.flow_veh_h, reading.speed_km_h],
                "crowding": [reading.density_veh_km > 0, reading.occupancy_pct > 0],
                "road": [len(road.x_m) == len(road.density_veh_km) == len(road.speed_km_h)],
                "queues": [len(road.queues_veh), len(road.jams) < 18],
            }
        return {ramp.id: self.rate for ramp in inputs.ramps}


class Forgetful(rampctl.Law):
    def decide(self, inputs):
        return {}


def most_vehicles(run: rampctl.Run):
    return {"most_vehicles": float(run.trace["vehicles"].max())}


def refusal(work):
    try:
        work()
    except (rampctl.LawError, rampctl.InputError, rampctl.RunError) as error:
        return type(error).__name__


def files_beside(report):
    return sorted(path.name for path in report.parent.iterdir())


def one_day(site: rampctl.Site):
    steps = []
    run = rampctl.simulate(site, lambda sample, status: steps.append(status.t), law=Steady(800.0))
    return {
        "is_run": isinstance(run, rampctl.Run),
        "steps": [len(steps), steps[-1]],
        "time_lost_veh_h": run.summary()["time_lost_veh_h"],
        "settling_time_s": run.settling_time_s,
        "shapes": [run.x_m.shape, run.density_veh_km.shape, run.speed_km_h.shape],
        "last_rate": float(run.trace["applied_veh_h.alder"][-1]),
        "longest_queue": float(run.to_frame()["ramp_queue_veh.dogwood"].max()),
        "ramps_with_events": sorted({event.ramp for event in run.events if event.kind == "mode"}),
        "figure": type(run.plot()).__name__,
        "files": files_beside(rampctl.write_run(run, "run")),
    }


def comparison(site: rampctl.Site):
    gentle = rampctl.Entrant("alinea", {"control.alinea.gain": "20 veh/h"}, label="gentle")
    found = rampctl.compare(site, [gentle, "hero"], ["2 min"], 2, budget=0, jobs=1, measure=most_vehicles)
    row = found.row("hero", 120)
    lost, saving = row.estimate("time_lost_veh_h"), row.saving
    return {
        "is_comparison": isinstance(found, rampctl.Comparison),
        "opens_with_verdict": found.verdict.sentences[0].split()[:3] == str(found).split()[:3],
        "labels": [result["label"] for result in found.summary()["results"]],
        "time_lost_veh_h": [lost.low, lost.mean, lost.high],
        "longer_wait_s": row.minus(found.row("gentle", 120), "longest_wait_s").mean,
        "saving": [saving.saved_veh_h.mean, saving.share, saving.worst_loss_veh_h],
        "calm_cost_veh_h": saving.calm_cost_veh_h and saving.calm_cost_veh_h.mean,
        "most_vehicles": [trial["most_vehicles"] for trial in row.trials],
        "unmetered": [trial["time_lost_veh_h"] for trial in row.unmetered],
        "tuned": [list(row.tuned), row.site.control.law],
        "files": files_beside(rampctl.write_comparison(found, "comparison")),
    }


def episode():
    env = gymnasium.make("rampctl.gym:rampctl/Metering-v0", site="four-ramps", settings=PEAK)
    observation, _ = env.reset(seed=0)
    truncated, total = False, 0.0
    while not truncated:
        observation, reward, _, truncated, _ = env.step([800.0] * len(RAMPS))
        total += reward
    plain = rampctl.gym.MeteringEnv(site="four-ramps", settings=PEAK, reward="time", queue_limits=False)
    plain.reset(seed=0)
    return {
        "reward": total,
        "time_lost_veh_h": env.unwrapped.result().summary()["time_lost_veh_h"],
        "observation": {key: value.shape for key, value in observation.items()},
        "first_reward": plain.step([None, 600.0, 600.0, 600.0])[1],
        "has_inputs": isinstance(plain.inputs, rampctl.LawInputs),
    }


if __name__ == "__main__":
    site = rampctl.open_site("four-ramps", PEAK)
    printed |= {
        "site": [isinstance(site, rampctl.Site), site.plant.delay, site.road.length],
        "restored": rampctl.open_site("rush-hour", {"ramp.max_wait": None}).ramp.max_wait,
        "listed": rampctl.open_site("textbook", ["plant.delay=1 min"]).plant.delay,
        "examples": dict.fromkeys(rampctl.example_names(), True),
        "day": one_day(site),
    }
    short = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "5 s"}), law="fixed")
    printed |= {
        "comparison": comparison(site),
        "episode": episode(),
        "refusals": [
            refusal(lambda: rampctl.open_site("four-ramps", {"plant.delay": "soon"})),
            refusal(lambda: rampctl.simulate(site, law=Forgetful)),
            refusal(lambda: rampctl.write_run(short, "run/summary.json")),
        ],
    }
    print(json.dumps(printed, indent=1))
