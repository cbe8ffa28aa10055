"""The `[[assumed]]` and `[fit]` tables: how far a site file can be trusted. Only reports read them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bridge.site.fields import Number, Section, Share, Whole

MOST_TIME_ERROR = 0.15
LEAST_AGREEMENT = 0.85
CAPACITY_DROP = "capacity drop"
"""The name of the assumption on which a saving depends most."""
BOTTLENECK_POSITION = "bottleneck position"
IN_THE_INTERVAL = (CAPACITY_DROP, BOTTLENECK_POSITION)
"""What measured days leave in doubt. The interval of a saving on them covers these."""

Words = Annotated[str, Field(min_length=1, max_length=1000)]
VehicleHours = Annotated[Number, Field(ge=0)]
Sentences = Annotated[tuple[Words, ...], Field(max_length=100)]
Drop = Annotated[Number, Field(ge=0, le=0.5)]
Criteria = tuple[bool, bool, bool, bool]


class Alternative(Section):
    """One end of an assumption's plausible range."""

    value: Words
    """For a reader: "15%"."""
    set: Annotated[tuple[Words, ...], Field(min_length=1, max_length=1000)]
    """The `key=value` settings that make it so, as `--set` takes them."""


class Assumption(Section):
    """A value that was not measured, or that the data leaves in doubt. It may stand in several keys."""

    name: Words
    value: Words
    """What the file uses, for a reader: "8%"."""
    keys: Annotated[tuple[Words, ...], Field(max_length=1000)] = ()
    why: Words
    low: Alternative | None = None
    high: Alternative | None = None

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        """The ends that differ from the file, low first. There are none if the value is only marked."""
        return tuple(each for each in (self.low, self.high) if each)


class Half(Section):
    """What every other day shows alone. Both keys are missing if those days have no bottleneck."""

    main_bottleneck: Words | None = None
    discharge_veh_h: Annotated[Number, Field(gt=0)] | None = None


class ReplayedDays(Section):
    """More of the fit, for a road that is its measured days. Errors are shares of the measured value."""

    median_time_error: Annotated[Number, Field(ge=0)]
    worst_time_error: Annotated[Number, Field(ge=0)]
    measured_delay_veh_h: VehicleHours
    simulated_delay_veh_h: VehicleHours
    """Below 60 mph, with the waits at the inlet and on ramps."""
    flow_added: Annotated[Number, Field(ge=0)]
    """To follow the data: its mean size at a station, over a station's mean flow."""
    capacity_drop: Drop | None = None
    """Of the main bottleneck. The next is the high end of its 95% interval."""
    most_capacity_drop: Drop | None = None
    cannot_tell: Sentences = ()
    """Why even a good fit cannot tell what metering would save, each as a clause."""
    metered: bool | None = None
    """Whether the road was metered on these days, if the user has said."""
    halves: Annotated[tuple[Half, ...], Field(max_length=2)] = ()
    fhwa_day: Words | None = None
    fhwa_travel_time: Criteria | None = None
    fhwa_bottleneck_flow: Criteria | None = None
    cautions: Sentences = ()
    left_out: Annotated[dict[Words, Words], Field(max_length=10_000)] = Field(default_factory=dict)
    """Why, by station."""


class FitQuality(Section):
    """How well the unmetered plant replays the days that it was fitted to. Times are a day's mean."""

    days: Annotated[Whole, Field(ge=1)]
    measured_time_spent_veh_h: VehicleHours
    simulated_time_spent_veh_h: VehicleHours
    agreement: Share
    """The share of stations' 5-minute periods in which both are congested, or both are not."""
    doubts: Sentences = ()
    """Other reasons to withhold a verdict."""
    advice: Sentences = ()
    """What to try, if the fit is poor."""
    credit: Words | None = None
    """Whose data it is, for the reports."""
    replayed: ReplayedDays | None = None

    @model_validator(mode="after")
    def _something_was_measured(self) -> Self:
        if not self.measured_time_spent_veh_h:
            raise ValueError("measured_time_spent_veh_h is 0, so nothing was fitted; remove [fit]")
        return self

    @property
    def time_error(self) -> float:
        """Simulated over measured, less one."""
        return self.simulated_time_spent_veh_h / self.measured_time_spent_veh_h - 1

    @property
    def faults(self) -> tuple[str, ...]:
        """Why no saving should be read from this model, each as a clause. Empty for a good fit."""
        found = []
        if abs(self.time_error) > MOST_TIME_ERROR:
            found.append(
                f"the model spends {self.simulated_time_spent_veh_h:,.0f} veh·h where "
                f"{self.measured_time_spent_veh_h:,.0f} were measured, over {MOST_TIME_ERROR:.0%} apart"
            )
        if self.agreement < LEAST_AGREEMENT:
            found.append(
                f"the model and the data agree on congestion in only {self.agreement:.0%} of the stations' "
                f"5-minute periods, and {LEAST_AGREEMENT:.0%} is needed"
            )
        return (*found, *self.doubts)
