"""A whole site, and the part of it that each side may see."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bridge.protocol.learnt import Learnt
from bridge.site.assumed import Assumption, FitQuality
from bridge.site.control import Control
from bridge.site.layout import Layout
from bridge.site.plant import PlantSettings
from bridge.site.schedule_windows import Schedule

FORMAT_VERSION = 1
_CORRIDOR_DEFAULTS = {"control": {"law": "predictive", "period": "30 s"}, "plant": {"model": "ctm"}}


class ControllerSite(Layout):
    """The controller's view: no `[plant]`."""

    control: Control
    schedule: Schedule | None = None


class PlantSite(Layout):
    """The plant's view: of `[control]`, only the period."""

    plant: PlantSettings
    period: float
    days: Any = None
    """Measured days that are not yet in the file that `plant.measured` names."""


class Site(Layout):
    """Everything in a site file."""

    version: Literal[1] = 1
    control: Control = Field(default_factory=Control)
    schedule: Schedule | None = None
    plant: PlantSettings = Field(default_factory=PlantSettings)
    assumed: Annotated[tuple[Assumption, ...], Field(max_length=100)] = ()
    fit: FitQuality | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_a_corridors_defaults(cls, table: Any) -> Any:
        if isinstance(table, dict) and "ramps" in table:
            for name, defaults in _CORRIDOR_DEFAULTS.items():
                if isinstance(given := table.get(name, {}), dict):
                    table = {**table, name: {**defaults, **given}}
        return table

    @model_validator(mode="after")
    def _both_sides_fit_the_layout(self) -> Self:
        self.control.check_against(self)
        self.plant.check_against(self)
        if self.schedule:
            self.schedule.check_against(self)
        return self

    def for_controller(self) -> ControllerSite:
        return ControllerSite.model_construct(**self._layout(), control=self.control, schedule=self.schedule)

    def for_plant(self) -> PlantSite:
        return PlantSite.model_construct(**self._layout(), plant=self.plant, period=self.control.period)

    def with_learnt(self, learnt: Learnt | None) -> Self:
        """The same site, with a controller that starts from this knowledge of the road."""
        return self.model_copy(update={"control": self.control.model_copy(update={"learnt": learnt})})

    def to_table(self) -> dict[str, Any]:
        """Plain JSON data, defaults included, that `site_from_table` reads back to an equal site."""
        return self.model_dump(mode="json", exclude_none=True)

    def _layout(self) -> dict[str, Any]:
        return {field.alias or name: getattr(self, name) for name, field in Layout.model_fields.items()}
