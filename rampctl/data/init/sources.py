"""The kinds of file that `init --from` reads."""

from pathlib import Path

from bridge.data.tables import Table
from bridge.errors import InputError
from rampctl.data import iris_config
from rampctl.data.init import iris, pems, sumo
from rampctl.data.init.outline import Outline
from rampctl.data.xml_tree import root_name

_XML_READERS = {iris_config.ROOT: iris.read_outline} | dict.fromkeys(sumo.ROOTS, sumo.read_outline)


def read_outline(path: Path, corridor: str | None) -> Outline:
    """The file is known by its content, not by its name."""
    root = root_name(path)
    if root in _XML_READERS:
        return _XML_READERS[root](path, corridor)
    if root is None and pems.is_metadata(Table(path)):
        return pems.read_outline(path, corridor)
    raise InputError(
        f"{path}: not an IRIS configuration (<{iris_config.ROOT}>), a SUMO configuration (.sumocfg) or PeMS "
        "station metadata (with the columns ID, Fwy, Dir, Abs_PM and Type); for measured traffic, use "
        "`rampctl calibrate --corridor`"
    )
