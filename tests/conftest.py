import os

# As the command line does, and before numpy loads: see rampctl.cli.main.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    """Keeps the tests, and the processes they start, out of the user's cache and state."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAMPCTL_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def data_dir():
    """The public traffic data, which is not part of the project."""
    folder = os.environ.get("RAMPCTL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RAMPCTL_DATA to the folder of public traffic data (docs/development.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def needs_sumo():
    """Skips a test where SUMO is missing, and gives it the mark `sumo`."""
    pytest.importorskip("sumo", reason="install SUMO: make install-sumo")


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder and checks its exit status."""

    def run(*words, status=0, **options):
        command = [sys.executable, "-m", "rampctl", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=300, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


def pytest_addoption(parser):
    parser.addoption(
        "--without-sumo",
        action="store_true",
        help="Refuse to run if SUMO is installed, and let the tests marked `sumo` skip even in CI.",
    )


def pytest_configure(config):
    if config.getoption("--without-sumo") and (find_spec("sumo") or find_spec("libsumo")):
        raise pytest.UsageError("--without-sumo: SUMO is installed here; use a new virtual environment")


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A test may skip for want of an optional part, but in CI only if the run with `-m sumo` takes it up."""
    report = yield
    runs_later = item.config.getoption("--without-sumo") and item.get_closest_marker("sumo")
    return report if runs_later else _fail_a_skip_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A file that skips as a whole has no marks, so its tests could be missed by both runs."""
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data_dir" in item.fixturenames:
            item.add_marker(pytest.mark.data)
        if "needs_sumo" in item.fixturenames:
            item.add_marker(pytest.mark.sumo)
