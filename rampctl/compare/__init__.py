"""Laws x delays x seeds, with every ALINEA tuned by search so that the comparison is fair."""

from rampctl.compare.entrants import Entrant
from rampctl.compare.results import Comparison
from rampctl.compare.study import compare

__all__ = ["Comparison", "Entrant", "compare"]
