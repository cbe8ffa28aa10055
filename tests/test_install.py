"""The product as users get it: installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.conftest import ROOT

PACKAGES = ("bridge", "controller", "plant_sim", "rampctl")
A_USERS_PROGRAM = """
import rampctl

class Mine(rampctl.Law):
    def decide(self, inputs: rampctl.LawInputs) -> dict[str, float | None]:
        return {ramp.id: 600.0 for ramp in inputs.ramps}      # veh/h; None is dark

site = rampctl.open_site("rush-hour", {"plant.delay": "60 s"})
run = rampctl.simulate(site, law=Mine())
run.summary(); run.plot(); run.to_frame(); rampctl.write_run(run, "out")
"""


def run(*words, cwd):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree's sources."""
    folder = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def build_wheel(source, folder):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


def make_repository(source, folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    repository = shutil.copytree(source, folder / "repository")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (("init",), ("add", "."), (*identity, "commit", "-m", "Copy")):
        run("git", *words, cwd=repository)
    return f"git+{repository.as_uri()}"


def test_the_wheel_holds_every_file_of_the_packages(source, tmp_path):
    packed = set(zipfile.ZipFile(build_wheel(source, tmp_path)).namelist())
    files = (path for package in PACKAGES for path in (source / package).rglob("*") if path.is_file())
    assert {path.relative_to(source).as_posix() for path in files} <= packed


@pytest.mark.parametrize("package", [build_wheel, make_repository])
def test_the_installed_demo_settles_the_wave_and_a_users_law_runs(package, source, tmp_path):
    # The new environment borrows this one's libraries, but not its editable link to the checkout.
    home = tmp_path / "environment"
    venv.create(home)
    libraries = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (libraries / "borrowed.pth").write_text(sysconfig.get_path("purelib") + os.linesep)
    python = home / "bin" / "python"
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile")
    run(python, "-m", "pip", "install", *flags, package(source, tmp_path), cwd=tmp_path)

    assert run(python, "-c", "import bridge; print(bridge.__file__)", cwd=tmp_path).startswith(str(home))
    shown = json.loads(run(home / "bin" / "rampctl", "demo", "--json", cwd=tmp_path))
    assert 0 < shown["settling_times_s"]["finite-time"] <= 215
    assert (tmp_path / shown["report"]).is_file()
    if package is build_wheel:
        run(python, "-c", A_USERS_PROGRAM, cwd=tmp_path)
        assert json.loads((tmp_path / "out" / "summary.json").read_text())["law"] == "Mine"
