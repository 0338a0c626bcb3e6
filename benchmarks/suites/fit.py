"""How long fits take."""

import warnings
from collections.abc import Iterator

import epigrid as eg
from benchmarks.fits import problems
from benchmarks.measure import Row, ratio_row, seconds, side_by_side, whole_command

_FLU = "--match I=in_bed --free beta=0.5:5 --free gamma=0.1:2 --noise normal"
_LATTICE = eg.Scenario(
    days=60,
    parameters={"p": 0.1, "recovery": 0.2},
    disease={"S -> I": eg.Arrow(by="I", chance="p"), "I -> R": eg.Arrow(chance="recovery")},
    world=eg.Lattice(shape=(100, 100)),
    start={"I": 20},
)


def rows() -> Iterator[Row]:
    flu = min(whole_command("fit", "school-flu", *_FLU.split()).seconds for _ in range(3))
    yield Row("fit school-flu, the whole command", f"{flu:.1f} s", target="2 s", met=flu <= 2)
    data, ranges = eg.run(_LATTICE, seed=10**6).to_pandas(), {"p": (0.02, 0.3), "recovery": (0.05, 0.5)}
    with warnings.catch_warnings(action="ignore"):
        mixed = seconds(lambda: problems.lockdown(0).fit(seed=1), 2)
        drift = seconds(lambda: problems.drift(0).fit(), 2)
        lattice = seconds(lambda: eg.fit(_LATTICE, data, {"I": "I"}, ranges, seed=1), 1)
    work = "fit 3 parameters of a stochastic mixed model with a policy"
    yield Row(work, f"{mixed:.1f} s", target="20 s", met=mixed <= 20)
    yield Row("fit a rate every 14 days to 84 counts", f"{drift:.1f} s")
    yield Row("fit 2 parameters of a 100 × 100 lattice", f"{lattice:.0f} s", target="60 s", met=lattice < 60)
    yield _series()


def _series() -> Row:
    """A rate that changes every day, from a table and from a formula."""
    base = problems.lockdown(0).scenario.set(days=200)
    table = base.set(beta={"days": list(range(201)), "values": [0.5 - day / 1000 for day in range(201)]})
    formula = base.set(**{"disease.S -> I.rate": "0.5 - day / 1000"})
    ours, other = side_by_side(*(lambda one=one: eg.run(one, 20_000, 1, threads=1) for one in (table, formula)))
    return ratio_row(
        "20,000 runs of a series of 201 points", f"{ours:.2f} s", f"a formula: {other:.2f} s", other / ours
    )
