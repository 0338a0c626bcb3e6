"""Comparing a scenario with its mixed twin, with other scenarios, or with data."""

from epigrid.analysis.compare.comparison import compare
from epigrid.analysis.compare.differences import Comparison

__all__ = ["Comparison", "compare"]
