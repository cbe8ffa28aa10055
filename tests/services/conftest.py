from tests.processes import any_broker, embedded, mosquitto, spawn, tap  # noqa: F401
