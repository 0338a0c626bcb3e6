"""The one table reader: CSV, TSV and Excel as agencies and spreadsheets write them, for cases, towns and flows."""

from epigrid.io.tables.layout import read_table
from epigrid.io.tables.rows import LARGEST_FILE
from epigrid.io.tables.table import DataTable
from epigrid.io.tables.words import fold

__all__ = ["LARGEST_FILE", "DataTable", "fold", "read_table"]
