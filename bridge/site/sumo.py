"""The `[plant.sumo]` table."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bridge.site.fields import AnyCase, File, Section

# SUMO's own tools number their edges and junctions, so an id may well be written without quotes.
SumoId = Annotated[
    str,
    Field(min_length=1, max_length=256),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
]
SumoIds = Annotated[
    tuple[SumoId, ...],
    Field(max_length=256),
    BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value),
]

_NEEDED_WITH_CONFIG = ("signal", "segment", "ramp")
_ONLY_WITH_CONFIG = (*_NEEDED_WITH_CONFIG, "loops", "queue_loops", "passage_loops")


class Sumo(Section):
    """Without `config`, the network is built from the site. With it, the ids say what is where."""

    arrivals: Annotated[Literal["even", "random"], AnyCase] = "even"
    keep: File | None = None

    config: File | None = None
    signal: SumoId | None = None
    segment: SumoIds = ()
    ramp: SumoIds = ()
    loops: dict[str, SumoIds] = Field(default_factory=dict)
    queue_loops: SumoIds = ()
    passage_loops: SumoIds = ()

    @model_validator(mode="after")
    def _ids_go_with_a_config(self) -> Self:
        if self.config is None:
            if given := [key for key in _ONLY_WITH_CONFIG if getattr(self, key)]:
                raise ValueError(f"{given[0]} names parts of your own network; set config to its .sumocfg")
        elif missing := [key for key in _NEEDED_WITH_CONFIG if not getattr(self, key)]:
            raise ValueError(f"config needs the ids of {', '.join(missing)} in that network; add them")
        if bool(self.queue_loops) != bool(self.passage_loops):
            raise ValueError("the ramp's queue is arrivals less passages; give queue_loops and passage_loops")
        return self
