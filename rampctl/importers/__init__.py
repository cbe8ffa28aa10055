"""Agency files, simulator output and plain tables, turned into recordings."""

from rampctl.importers.options import ImportOptions
from rampctl.importers.pipeline import import_files, open_data
from rampctl.importers.summary import Summary

__all__ = ["ImportOptions", "Summary", "import_files", "open_data"]
