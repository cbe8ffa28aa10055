from tests.processes import embedded, mosquitto, spawn, tap  # noqa: F401
from tests.services.conftest import _own_state_and_login  # noqa: F401
