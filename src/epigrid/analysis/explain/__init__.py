"""Analytic and deterministic properties of a scenario: R0, growth rate, peak and final size."""

from epigrid.analysis.explain.explanation import Explanation, explain

__all__ = ["Explanation", "explain"]
