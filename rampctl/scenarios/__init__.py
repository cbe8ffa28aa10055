"""Scenario tests: a site, a timeline of faults, and what must hold all the same."""

from rampctl.scenarios.file import Scenario, find_scenarios, load_scenario
from rampctl.scenarios.running import Bench, Outcome

__all__ = ["Bench", "Outcome", "Scenario", "find_scenarios", "load_scenario"]
