"""Stochastic patches against the same towns as cities, and with ten times as many flows; and the cost of an event."""

import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd

import epigrid as eg
from benchmarks.measure import Row, in_new_process, ratio_row, side_by_side
from benchmarks.suites.cities import FRANCE

# A small run first loads the kernels. The CPU time is that of reading the files, laying out the flows, and the run.
_RUN = """
import time, epigrid as eg
scenario = eg.load({path!r}).replace(world={world!r}, start={start!r})
towns = {{name: dict(population=99, lat=ord(name), lon=0) for name in "AB"}}
eg.run(scenario.replace(world={world!r} | dict(towns=towns, flows="gravity"), start=dict(I=1)), seed=1, days=1)
began = time.process_time()
eg.run(scenario, seed=1, threads=1) if {run} else None
print(time.process_time() - began)
"""
_PATCHES = {"kind": "patches", "method": "stochastic"}
_PARTNERS = 50  # of each made-up town


def rows() -> Iterator[Row]:
    yield _events()
    if not FRANCE.exists():
        yield Row("french-towns as patches", "not measured: ../shared is absent")
        return
    cities = eg.load(FRANCE).written()
    start, world = cities["start"], cities["world"]
    patches = {key: world[key] for key in ("towns", "travel", "flows")} | _PATCHES
    (ours, _), (theirs, _) = _measured([patches, world], start)
    work = "french-towns as stochastic patches, gravity, 120 days, one thread"
    yield ratio_row(work, f"{ours:.2f} s", f"as cities, {theirs:.1f} s", theirs / ours, 10)
    with tempfile.TemporaryDirectory() as folder:
        yield from _scaling(folder, (2250, 7115), tabled=False)
        yield from _scaling(folder, (2250, 22_500), tabled=True)


def _events() -> Row:
    """The same epidemic among the same people, cut into few towns and into many."""

    def scenario(towns: int) -> eg.Scenario:
        world = {"kind": "patches", "method": "gillespie", "towns": [2_000_000 // towns] * towns, "travel": 0.05}
        return eg.load("sir").replace(world=world | {"flows": "size"}, start={"I": {"share": 0.01}}, days=40)

    few, many = scenario(10), scenario(1000)
    times = side_by_side(lambda: eg.run(few, seed=1), lambda: eg.run(many, seed=1))
    less, more = (
        1e9 * time / eg.run(each, seed=1).new.sum().item() for time, each in zip(times, (few, many), strict=True)
    )
    work = "an event of `gillespie` in 1,000 towns, with trips between all"
    return Row(
        work, f"{more:.0f} ns", f"in 10 towns, {less:.0f} ns", f"{more / less:.1f}×", "10× or less", more <= 10 * less
    )


def _measured(worlds: list[dict[str, object]], start: dict[str, object]) -> list[tuple[float, int]]:
    """Each one's best time, and the memory that its run adds to that of a process with its kernels loaded.

    They take turns, so that a machine's slow spells fall on all alike.
    """
    rounds = [
        [in_new_process(_RUN.format(path=str(FRANCE), world=world, start=start, run=run)) for world in worlds]
        for run in (False, True, True, True)
    ]
    return [
        (min(float(run.output) for run in runs), runs[0].peak_bytes - idle.peak_bytes)
        for idle, *runs in zip(*rounds, strict=True)
    ]


def _made_up(folder: str, towns: int, tabled: bool) -> dict[str, object]:
    """Towns scattered over a country the size of France."""
    rng, path, flows = np.random.default_rng(1), f"{folder}/towns-{towns}.csv", "gravity"
    columns = {"population": rng.integers(5000, 30_000, towns), "lat": rng.uniform(43, 50, towns)}
    pd.DataFrame(columns | {"lon": rng.uniform(-1, 7, towns)}).to_csv(path, index_label="id")
    if tabled:
        origin, flows = np.arange(towns).repeat(_PARTNERS), f"{folder}/flows-{towns}.csv"
        pairs = {"origin": origin, "destination": rng.integers(towns, size=origin.size), "flow": 20}
        pd.DataFrame(pairs).to_csv(flows, index=False)
    return {**_PATCHES, "towns": path, "flows": flows}


def _scaling(folder: str, sizes: tuple[int, int], tabled: bool) -> Iterator[Row]:
    small, large = _measured([_made_up(folder, towns, tabled) for towns in sizes], {"I": {"share": 1e-5}})
    flows = sizes[1] * (_PARTNERS if tabled else sizes[1] - 1)
    work = f"patches with {'a table' if tabled else 'gravity'}, {flows / 1e6:.3g} M flows"
    for index, (what, unit, scale) in enumerate((("time", "s", 1), ("memory", "MB", 1e6))):
        ratio = large[index] / small[index]
        measured, against = (f"{each[index] / scale:.3g} {unit}" for each in (large, small))
        yield Row(
            f"{work}: {what}", measured, f"a tenth of them, {against}", f"{ratio:.1f}×", "12× or less", ratio <= 12
        )
