"""The file in which what was learnt of a road is kept: one JSON object."""

import json
from pathlib import Path

from pydantic import ValidationError

from bridge.errors import InputError
from bridge.protocol.learnt import Learnt
from bridge.text import read_text

FORMAT = "rampctl-learnt"
FORMAT_VERSION = 1
_MAX_BYTES = 2 * 2**20


def learnt_text(learnt: Learnt) -> str:
    return json.dumps({"format": FORMAT, **learnt.model_dump()}, indent=2) + "\n"


def read_learnt(path: Path) -> Learnt:
    """Raises InputError for a file that is missing, damaged or from a newer rampctl."""
    text = read_text(path, _MAX_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error!s:.100}); make it with `rampctl learn`") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: not a file of learnt capacities; make one with `rampctl learn`")
    if isinstance(version := content.get("version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: version {version} is newer than this rampctl reads; upgrade rampctl")
    try:
        return Learnt.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
