"""What all long work shares: its seed, its threads, and how it reports its progress."""

import numbers
import os
import secrets
from collections.abc import Callable

from epigrid.errors import InputError, quoted
from epigrid.running.scenario import LARGEST_SEED, Scenario

Progress = Callable[[float, float | None], object]
"""A callback `progress(done, total)`, where `total` is None if unknown. It may raise, to cancel."""


def checked_integer(value: object, name: str, low: int, high: int = LARGEST_SEED) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {quoted(value)}; it must be a whole number from {low} to {high:,}.")
    return int(value)


def seed_for(scenario: Scenario, seed: int | None) -> int:
    """The seed given, or else the scenario's, or else a new one."""
    seed = scenario.seed if seed is None else seed
    return secrets.randbelow(10**9) if seed is None else checked_integer(seed, "seed", 0)


def threads_for(threads: int | None) -> int:
    if threads is not None:
        return checked_integer(threads, "threads", 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
