"""What is compared: a law, perhaps with settings of its own."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.units import DURATION
from controller.laws.registry import with_law_settings

WAVE_LAWS = ("uncompensated", "backstepping", "finite-time")
_LABEL = re.compile(r"\w[\w .()+-]{0,39}")
# A comma inside the brackets of a TOML list or table belongs to that value.
_ITEM = re.compile(r"(?:\[[^][]*\]|\{[^{}]*\}|[^,])+")


@dataclass(frozen=True)
class Entrant:
    law: str
    settings: tuple[str, ...] = ()
    """Each is `key=value`, as for `--set`. A key given here is not tuned."""
    label: str = ""

    def __post_init__(self) -> None:
        if self.label and not _LABEL.fullmatch(self.label):
            raise InputError(
                f"{self.label!r:.60} cannot be a label; use up to 40 letters, digits, spaces or . ( ) + - _, "
                "starting with a letter or digit"
            )

    def name_at(self, site: Site) -> str:
        """The label; without one, the law and its own settings."""
        own = ", ".join(setting.removeprefix("control.") for setting in self.settings)
        return self.label or (f"{site.control.law} ({own})" if own else site.control.law)

    def pins(self, key: str) -> bool:
        given = (setting.partition("=")[0].strip().lower() for setting in self.settings)
        return any(f"{key}.".startswith(f"{own}.") for own in given)

    def applied_to(self, site: Site, delay: float | None) -> Site:
        """`site` under this law, with the road and the controller both given `delay` (s)."""
        sides = () if delay is None else ("plant", "control")
        delays = [f"{side}.delay={DURATION.exact(float(delay or 0))}" for side in sides]
        return changed(site, [f"control.law={self.law}", *delays, *self.settings])


def changed(site: Site, settings: Iterable[str]) -> Site:
    return with_law_settings(site_from_table(site.to_table(), settings, source=site.id))


def parse_entrants(text: str) -> list[Entrant]:
    """Laws between commas. A `key=value`, or `label=name`, belongs to the law before it."""
    entrants: list[Entrant] = []
    for item in filter(None, map(str.strip, _ITEM.findall(text))):
        key, equals, value = item.partition("=")
        if not equals:
            entrants.append(Entrant(item))
        elif not entrants:
            raise InputError(f"--law {item!r:.80}: name the law first, as in alinea,{item:.80}")
        elif key.strip() == "label":
            entrants[-1] = Entrant(entrants[-1].law, entrants[-1].settings, value.strip())
        else:
            entrants[-1] = Entrant(entrants[-1].law, (*entrants[-1].settings, item), entrants[-1].label)
    if not entrants:
        raise InputError("--law: name a law, such as alinea")
    return entrants


def usual_laws(site: Site) -> list[str]:
    """The site's own kind of law, after its baselines."""
    if site.control.law in (*WAVE_LAWS, "fixed"):
        return ["fixed", "alinea", "pi-alinea", *WAVE_LAWS]
    return ["off", "alinea", "pi-alinea", "auto"]
