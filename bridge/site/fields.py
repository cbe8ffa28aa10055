"""The kinds of value that a site file holds."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    ValidationInfo,
)
from pydantic_core import CoreSchema, core_schema

from bridge.units import DENSITY, DURATION, FLOW, LENGTH, SPEED, Dimension

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
YEAR = 366 * 86400.0
LONGEST_ROAD = 300_000.0


class Section(BaseModel):
    """A table of the site file. Defaults are written in SI."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, serialize_by_alias=True
    )


@dataclass(frozen=True, eq=False)
class Quantity:
    """Marks a float that is written with a unit and must lie in `[least, most]` (SI)."""

    dimension: Dimension
    least: float
    most: float

    def parse(self, text: object) -> float:
        value = self.dimension.parse(text)
        if not self.least <= value <= self.most:
            show = self.dimension.show
            raise ValueError(f"{text!r} is out of range; use {show(self.least)} to {show(self.most)}")
        return value

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            self.parse, serialization=core_schema.plain_serializer_function_ser_schema(self.dimension.exact)
        )


@dataclass(frozen=True)
class Origin:
    """Where relative paths start: the site file's folder, or the working one for a value that was typed."""

    folder: Path
    typed: tuple[str, ...] = ()


def _name(text: str) -> str:
    if not re.fullmatch(NAME_PATTERN, text):
        raise ValueError(
            f"{text!r:.80} cannot be a name; use up to 64 letters, digits, '.', '_' or '-', "
            "starting with a letter or digit"
        )
    return text


def locate(path: Path, info: ValidationInfo) -> Path:
    """The absolute path that a value of the site means."""
    origin = info.context
    if isinstance(origin, Origin) and not any(str(path) in setting for setting in origin.typed):
        return (origin.folder / path.expanduser()).absolute()
    return path.expanduser().absolute()


Length = Annotated[float, Quantity(LENGTH, 0.0, LONGEST_ROAD)]
Duration = Annotated[float, Quantity(DURATION, 0.0, YEAR)]
Interval = Annotated[float, Quantity(DURATION, 0.01, 3600.0)]
Delay = Annotated[float, Quantity(DURATION, 0.0, 4 * 3600.0)]
Speed = Annotated[float, Quantity(SPEED, 0.0, 100.0)]
Density = Annotated[float, Quantity(DENSITY, 0.0, 5.0)]
Flow = Annotated[float, Quantity(FLOW, 0.0, 25.0)]
Number = Annotated[float, Field(strict=True)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Whole = Annotated[int, Field(strict=True)]
Lanes = Annotated[int, Field(strict=True, ge=1, le=16)]
Name = Annotated[
    str, BeforeValidator(lambda value: str(value) if type(value) is int else value), AfterValidator(_name)
]
File = Annotated[Path, AfterValidator(locate)]
# Goes beside a Literal: the choice may be written in any case, with `_` for `-`.
AnyCase = BeforeValidator(
    lambda value: value.strip().lower().replace("_", "-") if type(value) is str else value
)
