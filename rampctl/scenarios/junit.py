"""Verdicts as JUnit XML: a test suite for each scenario, a test case for each expectation."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from bridge.errors import InputError, RunError
from rampctl.scenarios.running import Outcome

_OPENING = b"<?xml version='1.0' encoding='utf-8'?>\n<testsuites name=\"rampctl\""


def check_junit_path(path: Path, force: bool) -> None:
    """Call before the work. Our earlier results are replaced with a notice; other files need `force`."""
    try:
        nearest = next(each for each in (path, *path.parents) if each.exists())
        if path.is_dir() or not (nearest == path or nearest.is_dir()) or not os.access(nearest, os.W_OK):
            raise InputError(f"--junit {path}: a file cannot be written there; name another")
        if force or not path.is_file():
            return
        with path.open("rb") as file:
            is_ours = file.read(len(_OPENING)) == _OPENING
    except OSError as error:
        raise InputError(f"--junit {path!s:.200}: {error.strerror}") from error
    if not is_ours:
        raise InputError(f"--junit {path}: exists and is not ours; name another file, or add --force")
    print(f"replacing the earlier results in {path}", file=sys.stderr)


def write_junit(outcomes: Sequence[Outcome], path: Path) -> None:
    root = ElementTree.Element("testsuites", {"name": "rampctl", **_totals(outcomes)})
    for outcome in outcomes:
        name = outcome.scenario.name
        suite = ElementTree.SubElement(root, "testsuite", {"name": name, **_totals([outcome])})
        for verdict in outcome.verdicts:
            share = f"{outcome.seconds / len(outcome.verdicts):.3f}"
            case = ElementTree.SubElement(
                suite, "testcase", classname=name, name=verdict.expected, time=share
            )
            if verdict.passed:
                ElementTree.SubElement(case, "system-out").text = verdict.found
            else:
                failure = ElementTree.SubElement(case, "failure", type=verdict.kind, message=verdict.found)
                failure.text = f"expected: {verdict.expected}\nfound: {verdict.found}"
    ElementTree.indent(root)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
    except OSError as error:
        raise RunError(f"{path}: the results could not be written: {error.strerror}") from error


def _totals(outcomes: Sequence[Outcome]) -> dict[str, str]:
    verdicts = [verdict for outcome in outcomes for verdict in outcome.verdicts]
    return {
        "tests": str(len(verdicts)),
        "failures": str(sum(not verdict.passed for verdict in verdicts)),
        "errors": "0",
        "time": f"{sum(outcome.seconds for outcome in outcomes):.3f}",
    }
