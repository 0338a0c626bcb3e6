"""Estimating a scenario's parameters from data."""

from epigrid.inference.fit.fitting import fit
from epigrid.inference.fit.outcome import Estimate, Fit

__all__ = ["Estimate", "Fit", "fit"]
