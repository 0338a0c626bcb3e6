"""The reproduction number R(t), estimated from case counts."""

from epigrid.inference.rt.estimation import RtEstimate, rt

__all__ = ["RtEstimate", "rt"]
