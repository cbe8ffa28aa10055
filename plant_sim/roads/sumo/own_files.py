"""Reads a user's SUMO configuration, and turns its output away from their folders. No file is changed."""

import gzip
import logging
import os
import re
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

from bridge.errors import InputError
from plant_sim.roads.sumo.engine import FIXED_OPTIONS
from plant_sim.roads.sumo.folders import misread_part, readable
from plant_sim.roads.sumo.scenario import LOOP_FILE, NO_FILE

log = logging.getLogger(__name__)

_SYNONYMS = {"n": "net-file", "net": "net-file", "a": "additional-files", "additional": "additional-files"}
_OUTPUT_OPTION = re.compile(r"(.*[-.](output|dump|log)|log|summary|tripinfo|vehroutes|netstate)")
_NOT_FILES = ("nul", "/dev/null", "stdout", "stderr", "-", "")
_LOOPS = ("inductionLoop", "e1Detector")
_AREA_DETECTORS = {
    **dict.fromkeys(("laneAreaDetector", "e2Detector"), "a lane-area detector"),
    **dict.fromkeys(("entryExitDetector", "e3Detector"), "an entry-exit detector"),
    "instantInductionLoop": "an instantaneous loop",
}
_WRITERS = (*_LOOPS, *_AREA_DETECTORS, "edgeData", "laneData", "routeProbe", "vTypeProbe")
# The attribute in which an additional file's element names its output, and those that name a further input.
_OUTPUTS = {**dict.fromkeys(_WRITERS, "file"), "calibrator": "output", "timedEvent": "dest"}
_INPUTS = ("file", "href", "edgesFile")
_DEEPEST_INCLUDE = 8
_ENCODING = re.compile(rb"<\?xml[^>]*encoding=['\"]([\w.-]+)")
# A configuration that sets these gives other results here than in SUMO alone, so the user is told.
_REASONS = {
    "random": "plant.seed makes a run repeatable",
    "time-to-teleport": "teleporting would hide a jam and jump a meter",
    "time-to-teleport.highways": "teleporting would hide a jam",
    "time-to-teleport.disconnected": "teleporting would hide a jam",
    "max-depart-delay": "discarding late vehicles would hide a jam",
    "mesosim": "a meter needs single vehicles",
}
_OFF = ("false", "0", "-1", "0.0", "-1.0")


class OwnFiles:
    """SUMO is given copies of the additional files that name an output, since no option can redirect those.

    An output prefix cannot reach a folder that does not exist, or a loop that writes to NUL.
    """

    def __init__(self, config: Path, outputs: Path, is_kept: bool) -> None:
        if part := misread_part(Path(config.name.replace("TIME", ""))):
            raise InputError(f"plant.sumo.config: SUMO misreads the {part!r} in {config.name}; rename it")
        self._outputs, self._scratch, self._is_kept = outputs, outputs.parent, is_kept
        self.config = readable(config.parent, self._scratch) / config.name
        self._named = config
        self._settings = {
            _SYNONYMS.get(each.tag, each.tag): each.get("value", each.get("v", each.text or "")).strip()
            for each in self._parse(self.config).iter()
            if not len(each)
        }
        self.loops: dict[str, float] = {}
        """The length of each induction loop."""
        self.other_detectors: dict[str, str] = {}
        """What each of the others is."""
        self._copies = 0
        self.network = ",".join(str(path) for path in self._listed("net-file"))
        self.additional = [self._redirected(path) for path in self._listed("additional-files")]

    def options(self) -> dict[str, str]:
        """Those that send the configuration's own outputs to the plant's folder."""
        for key, reason in _REASONS.items():
            if self._settings.get(key, "false").lower() not in (*_OFF, FIXED_OPTIONS[key]) or (
                key == "max-depart-delay" and self._settings.get(key) == "0"
            ):
                log.warning("%s: its option %s is switched off, since %s", self._named.name, key, reason)
        return {
            key: self.output(value)
            for key, value in self._settings.items()
            if _OUTPUT_OPTION.fullmatch(key) and value.lower() not in (*_NOT_FILES, "true", "false")
        }

    def _listed(self, key: str) -> Iterator[Path]:
        for name in self._settings.get(key, "").split(","):
            if name.strip():
                yield self.config.parent / Path(unquote(os.path.expandvars(name.strip()))).expanduser()

    def output(self, name: str) -> str:
        """Where a file goes. Writers share a file only if they spell its path alike."""
        if not self._is_kept:
            return NO_FILE
        return str(self._outputs / PureWindowsPath(name.replace(":", "-")).name)

    def _redirected(self, path: Path, depth: int = 0) -> Path:
        """The file itself if it names no output, or else its copy."""
        if depth > _DEEPEST_INCLUDE:
            raise InputError(f"{self._named}: {path.name} is included over {_DEEPEST_INCLUDE} files deep")
        root = self._parse(path)
        if not any(each.tag in _OUTPUTS or each.tag == "include" for each in root.iter()):
            return path
        for each in root.iter():
            if each.tag in _LOOPS:
                self.loops[each.get("id", "")] = self._length(each)
            elif each.tag in _AREA_DETECTORS:
                self.other_detectors[each.get("id", "")] = _AREA_DETECTORS[each.tag]
            for key, name in each.items():
                if key == _OUTPUTS.get(each.tag):
                    if name.lower() not in _NOT_FILES:
                        each.set(key, self.output(name))
                    elif each.tag in _LOOPS:
                        each.set(key, self.output(LOOP_FILE))
                elif key in _INPUTS:
                    there = path.parent / name
                    each.set(key, str(self._redirected(there, depth + 1) if key == "href" else there))
        self._copies += 1
        plain = re.sub(r"[^\w.()-]", "_", path.name.removesuffix(".gz"))
        copy = self._scratch / f"{self._copies}.{plain}"
        ET.ElementTree(root).write(copy, encoding="utf-8", xml_declaration=True)
        return copy

    def _length(self, loop: ET.Element) -> float:
        try:
            return float(loop.get("length", 0.0))
        except ValueError as error:
            raise InputError(
                f"{self._named}: the length of loop {loop.get('id')!r:.80} is no number"
            ) from error

    def _parse(self, path: Path) -> ET.Element:
        try:
            with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
                data = file.read()
            # Python's parser cannot decode Shift JIS or GB 2312 itself.
            declared = _ENCODING.match(data)
            return ET.fromstring(data.decode(declared[1].decode()) if declared else data)
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self._named}: SUMO cannot load it: {path.name}: {cause}") from error
        except (ET.ParseError, ValueError, LookupError) as error:
            raise InputError(
                f"{self._named}: SUMO cannot load it: {path.name} is not XML: {error}"
            ) from error
