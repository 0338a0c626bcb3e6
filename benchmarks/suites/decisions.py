"""Whole commands that answer questions about decisions, from the start of Python to the JSON."""

import json
from collections.abc import Iterator
from typing import Any

import epigrid as eg
from benchmarks.measure import Row, ratio_row, side_by_side, whole_command

_INDICES = {"first": {"r0": 0.349, "stay": 0.368}, "total": {"r0": 0.632, "stay": 0.651}}  # by an independent program


def _command(*arguments: str) -> tuple[float, Any]:
    done = whole_command(*arguments, "--json")
    return done.seconds, json.loads(done.output)


def _uncertainty() -> Iterator[Row]:
    eg.run("best-lockdown", 2, uncertain=True)  # compiles the kernels
    took, found = _command("sensitivity", "best-lockdown", "--measure", "attack")
    error = max(abs(found[kind][name] - index) for kind, own in _INDICES.items() for name, index in own.items())
    reach = max(high - low for kind in _INDICES for low, high in found[f"{kind}_interval"].values()) / 2
    yield Row(
        f"sensitivity, best-lockdown ({found['runs']:,} runs)",
        f"{took:.1f} s, intervals of ± {reach:.3f}, off by {error:.3f} at most",
        target="± 0.02 in 5 s",
        met=took < 5 and max(error, reach) <= 0.02,
    )
    runs, unsure = 10_000, eg.load("what-if").set(**{"parameters.cut.law": "beta", "parameters.cut.sd": 0.05})
    plain, drawn = side_by_side(
        *(lambda on=on: eg.run(unsure, runs, 1, uncertain=on, threads=1) for on in (False, True))
    )  # type: ignore[misc]
    yield ratio_row(f"what-if, {runs:,} runs that draw a parameter", f"{drawn:.2f} s", "plain runs", plain / drawn)


def _optima() -> Iterator[Row]:
    took, found = _command("optimise", "best-lockdown", "--vary", "begin=0:80", "--minimise", "attack")
    off = abs(found["best"]["begin"] - 31.357)
    work = f"optimise, best-lockdown ({found['points']:,} points)"
    yield Row(work, f"{took:.1f} s", "day 31.357", f"off by {off:.4f}", "3 s", took < 3 and off < 0.005)
    eg.run("what-if", 2)
    cost = "total_I + 1000 * days[lockdown] * (1 - cut)**2 + 0.2 * moved[vaccine]"
    for third in ("doses=0:0.01", "policy.lockdown.lasts=7:42"):
        vary = [word for span in ("trigger=0:0.1", "cut=0.1:1", third) for word in ("--vary", span)]
        took, found = _command("optimise", "what-if", *vary, "--minimise", cost, "--seed", "1")
        work = f"optimise, what-if over {', '.join(found['best'])} ({found['runs']:,} runs)"
        change = f"cost changed by {found['change']['value']:,.0f}"
        yield Row(work, f"{took:.1f} s", "as written", change, "30 s", took < 30 and found["change"]["high"] < 0)


def rows() -> Iterator[Row]:
    yield from _uncertainty()
    yield from _optima()
