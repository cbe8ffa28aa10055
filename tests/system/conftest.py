import pytest

from tests.processes import any_broker, embedded, mosquitto, spawn, tap  # noqa: F401


@pytest.fixture(autouse=True)
def _own_state_and_login(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for option in ("BROKER", "USERNAME", "PASSWORD", "PASSWORD_FILE", "CA_FILE", "CERT_FILE", "KEY_FILE"):
        monkeypatch.delenv(f"RAMPCTL_{option}", raising=False)


@pytest.fixture
def field(mosquitto, spawn):  # noqa: F811
    """Starts a controller on Mosquitto and Unix time, five periods a second unless told otherwise."""

    def start(*words, sites=("textbook",), period="0.2 s", **options):
        settings = ["--set", f"control.period={period}"] if period else []
        return spawn(
            "controller", *sites, "--broker", mosquitto.url, "--clock", "unix", *settings, *words, **options
        )

    return start


@pytest.fixture
def heard(mosquitto, tap):  # noqa: F811
    return tap(mosquitto.address)
