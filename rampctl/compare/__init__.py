"""Laws x delays x days, with every law that has gains tuned by the same search, so that it is fair."""

import sys
from types import ModuleType

from rampctl.compare.entrants import Entrant
from rampctl.compare.folder import write_comparison
from rampctl.compare.results import Comparison
from rampctl.compare.study import compare

__all__ = ["Comparison", "Entrant", "compare", "write_comparison"]


class _CallablePackage(ModuleType):
    """`rampctl.compare` is a released package, and also the name under which users look for the function."""

    __call__ = staticmethod(compare)


sys.modules[__name__].__class__ = _CallablePackage
__doc__ = f"{__doc__}\n\nCalling this package calls `compare`, whose help is below."
