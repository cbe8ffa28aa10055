"""What is compared: a law, perhaps with settings of its own."""

import re
from dataclasses import dataclass

from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.units import DURATION
from controller.laws.registry import UNMETERED, law_class, short_name
from rampctl.simulation import LawChoice, controller_for, under_law
from rampctl.sites import Settings, changed, setting_texts

_LABEL = re.compile(r"\w[\w .()+-]{0,39}")
# A comma inside the brackets of a TOML list or table belongs to that value.
_ITEM = re.compile(r"(?:\[[^][]*\]|\{[^{}]*\}|[^,])+")


@dataclass(frozen=True)
class Entrant:
    """A law in a comparison, with settings or a name of its own.

    Args:
        law: a law's name, a class derived from `Law`, or an instance, which each run gets a copy of.
        settings: as for `open_site`. A key given here is not tuned.
        label: its name in the tables.

    >>> Entrant("alinea", {"control.alinea.gain": "20 veh/h"}, label="gentle").settings
    ('control.alinea.gain=20 veh/h',)
    """

    law: LawChoice
    settings: Settings = ()
    label: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", setting_texts(self.settings))
        if self.label and not _LABEL.fullmatch(self.label):
            raise InputError(
                f"{self.label!r:.60} cannot be a label; use up to 40 letters, digits, spaces or . ( ) + - _, "
                "starting with a letter or digit"
            )

    def name_at(self, site: Site) -> str:
        """The label; without one, the law and its own settings."""
        law = site.control.law
        law = short_name(law) if isinstance(self.law, str) else re.split("[:.]", law)[-1]
        own = ", ".join(setting.removeprefix("control.") for setting in self.settings)
        return self.label or (f"{law} ({own})" if own else law)

    def pins(self, key: str) -> bool:
        return any(f"{key}.".startswith(f"{_key(setting)}.") for setting in self.settings)

    def applied_to(self, site: Site, delay: float | None) -> Site:
        """`site` under this law, with the road and the controller both given `delay` (s) at every ramp."""
        site = under_law(site, self.law)
        return changed(site if delay is None else _at_delay(site, delay), self.settings)

    def unmetered(self) -> "Entrant":
        """No metering, on the road as this entrant's settings leave it."""
        of_the_road = [
            setting
            for setting in self.settings
            if not _key(setting).startswith("control") or _key(setting) == "control.period"
        ]
        return Entrant(UNMETERED, ["control.predict=none", *of_the_road])


def _key(setting: str) -> str:
    return setting.partition("=")[0].strip().lower()


def _at_delay(site: Site, delay: float) -> Site:
    table = site.to_table()
    for side in ("plant", "control"):
        table[side]["delay"] = DURATION.exact(float(delay))
        for own in table[side].get("ramps", {}).values():
            own.pop("delay", None)
    return site_from_table(table, source=site.id)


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
    """The site's law, and those of its baselines that can run on this road."""
    law = site.control.law
    if site.plant.measured and law != UNMETERED:
        # The question is whether metering would help there, and tuning the baselines takes hours.
        return [law]
    kind = law_class(law)
    baselines = kind.baselines
    if site.is_corridor:
        # Whichever law the file names, a corridor's is measured against the default one and its baselines.
        usual = changed(site, ["control.law=none"]).control.law
        baselines = [*law_class(usual).baselines, usual]
    names = [name for name in baselines if name == law or _can_run(under_law(site, name))]
    if law in names:
        return names
    return [law, *names] if kind.aim == "none" else [*names, law]


def _can_run(site: Site) -> bool:
    try:
        controller_for(site)
    except InputError:
        return False
    return True
