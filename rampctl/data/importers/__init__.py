"""Agency files, simulator output and plain tables, turned into recordings."""

from rampctl.data.importers.options import ImportOptions
from rampctl.data.importers.pipeline import import_files, open_data
from rampctl.data.importers.summary import Summary

__all__ = ["ImportOptions", "Summary", "import_files", "open_data"]
