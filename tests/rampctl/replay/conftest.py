from tests.processes import embedded, mosquitto, spawn, tap  # noqa: F401
from tests.system.conftest import _own_state_and_login  # noqa: F401
