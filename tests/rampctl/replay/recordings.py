"""Recordings made in this process, and ways to read them back."""

from contextlib import closing

from bridge.data.recording import Recording, RecordingWriter, Session
from bridge.protocol.messages import Reading
from controller.core import Controller
from controller.daemon.recorder import Recorder
from plant_sim.core import Plant
from rampctl.data.time_window import Window
from rampctl.replay.verify import Verifier


def record_loop(site, path, reloads=(), **options):
    """The closed loop under the recorder. At each t of `reloads`, a new core adopts the old status."""
    recorder, reloads, commands = Recorder(path, **options), dict(reloads), []
    core = Controller(site.for_controller(), sender="one")
    recorder.begin(site, core)
    with closing(Plant(site.for_plant())) as plant, closing(recorder):
        messages = plant.start()
        while not plant.finished:
            for message in messages:
                for command in recorder.handle(core, message):
                    commands.append(command)
                    plant.receive(command)
            status = recorder.said(site.id, core.status())
            if changed := reloads.get(plant.t):
                core = Controller(changed.for_controller(), sender="one")
                recorder.begin(changed, core)
                recorder.handle(core, status)
            messages = plant.advance()
    return commands


def rewrite(source, path, change):
    """A copy in which each message has become `change(message)`; None leaves it out."""
    recording = Recording(source)
    with RecordingWriter(path, recording.source) as writer:
        for item in recording.entries():
            if isinstance(item, Session):
                writer.begin_session(item)
            elif message := change(item.message):
                writer.write(item.site, message)
    return path


def tap_of(path, messages, logged=lambda message: None):
    with RecordingWriter(path, "broker") as writer:
        for message in messages:
            writer.write("field", message, logged(message))
    return Recording(path)


def readings(times):
    """Congestion at the stations of `three-loops`."""
    return [
        Reading(t=t, detector=name, interval_s=20, count_veh=19 + t % 3, speed_km_h=28 + t % 7)
        for t in times
        for name in ("upstream", "middle", "outlet")
    ]


def verdict_of(path, site=None, settings=(), **window):
    recording = Recording(path)
    verifier = Verifier(recording, site, settings, Window(**window))
    verifier.run(recording.sites()[0])
    return verifier.verdict
