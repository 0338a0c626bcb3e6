"""Case counts, read from files as they are published."""

from epigrid.io.cases.file import CaseFile, Data, Reading, bundled_data, cases
from epigrid.io.cases.series import Cases

__all__ = ["CaseFile", "Cases", "Data", "Reading", "bundled_data", "cases"]
