"""Scenarios side by side: against their mixed twin, one another, or data."""

from epigrid.analysis.compare.comparison import compare
from epigrid.analysis.compare.differences import Comparison

__all__ = ["Comparison", "compare"]
