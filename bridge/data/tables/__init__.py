"""The one place that reads a table (CSV, TSV, spaces or xlsx; gzip or not) as people save it."""

from bridge.data.tables.rows import Labels, Numbers, Rows
from bridge.data.tables.table import Table

__all__ = ["Labels", "Numbers", "Rows", "Table"]
