"""Thresholds against known values, the coverage of their intervals, and the memory of a sweep."""

import tempfile
import time
from collections.abc import Iterator

import numpy as np

import epigrid as eg
from benchmarks.measure import Row, whole_command

FRONTIER = [0.182, 0.169, 0.153, 0.139, 0.122, 0.105, 0.087, 0.067, 0.046, 0.024]


def one_day(outcome: str = "R", start: dict | None = None, **world: object) -> eg.Scenario:
    return eg.Scenario(
        parameters={"p": 0.5, "copy": 0},
        disease={"S -> I": eg.Arrow(by="I", chance="p"), f"I -> {outcome}": eg.Arrow(days=1)},
        world={"kind": "lattice", "shape": [50, 50], **world},
        start=start or {"I": 1},
    )


def frontier() -> Row:
    began = time.perf_counter()
    found = eg.threshold("torus-sir", {"p1": (0.01, 0.3)}, outbreak=0.66, along={"p2": "0.5:0.95:0.05"}, seed=1)
    seconds = time.perf_counter() - began
    off = max(abs(point["threshold"] - value) for point, value in zip(found.points, FRONTIER, strict=True))
    work, against = "torus-sir, a frontier of ten points", "a reference to three decimals"
    return Row(work, f"{seconds:.1f} s", against, f"within {off:.4f}", "10 s", seconds <= 10)


def critical(work: str, scenario: eg.Scenario, published: float, within: float) -> Row:
    began = time.perf_counter()
    found = eg.threshold(scenario, {"p": (0.1, 0.9)}, seed=1)
    seconds, off = time.perf_counter() - began, abs(found.threshold - published)
    measured = f"{found.threshold:.5f} ({found.low:.5f} to {found.high:.5f}), {seconds:.1f} s"
    met = off <= within and seconds < 60
    return Row(f"critical point, {work}", measured, f"{published}", f"off by {off:.5f}", f"{within}, 60 s", met)


def coverage(work: str, scenario: eg.Scenario, exact: float, times: int, **criterion: float) -> Row:
    """Each point of a frontier has its own runs, so one along an idle parameter is so many separate searches."""
    points = eg.threshold(scenario, {"p": (0, 1)}, along={"copy": range(times)}, seed=1, **criterion).points
    share = float(np.mean([point["low"] <= exact <= point["high"] for point in points]))
    met = bool(share >= 0.95 - 2 * (0.95 * 0.05 / times) ** 0.5)
    return Row(f"95% intervals, {work}", f"{times} searches", f"{exact:.6f}", f"{share:.1%} hold it", "95%", met)


def memory() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        sweep = "sweep", "tiny-sis", "--days", 5, "--vary", "p1=0.1:1:0.1"
        peaks = [
            whole_command(*sweep, "--runs", runs, "--out", f"{folder}/{runs}.csv").peak_bytes
            for runs in (10_000, 100_000)
        ]
    small, large = (f"{peak / 1e6:.0f} MB" for peak in peaks)
    ratio = peaks[1] / peaks[0]
    return Row(
        "memory, a sweep of 1,000,000 runs", large, f"100,000 runs, {small}", f"{ratio:.2f}×", "flat", ratio < 1.1
    )


def rows() -> Iterator[Row]:
    eg.run("torus-sir", runs=2)  # compiling is measured elsewhere
    yield frontier()
    yield critical("bond percolation, 8 neighbours", one_day(), 0.25036834, 0.001)
    yield critical("bond percolation, 4 neighbours", one_day(neighbours="von-neumann"), 0.5, 0.002)
    endemic = one_day("S", neighbours="von-neumann")
    yield critical("one-day SIS, 4 neighbours", endemic, 0.287338, 0.002)
    # The first of n in a row infects all of them with chance p^(n − 1), and 1 + p + p² + ... of them on average.
    first = {"I": {"cells": [[0, 0]]}}
    yield coverage("outbreak", one_day(start=first, shape=[1, 9], edges="closed"), 0.5 ** (1 / 8), 100, outbreak=1)
    three = one_day(start=first, shape=[1, 3], edges="closed")
    yield coverage("mean attack", three, (3**0.5 - 1) / 2, 100, mean_attack=0.5)
    yield coverage("critical point, few runs", endemic, 0.287338, 20, runs=4000)
    yield memory()
