import numpy as np
import pytest
from helpers import lattice
from hypothesis import given
from hypothesis import strategies as st

from epigrid.model.table import step_table


def leaving(disease, step=1, steps=4000):
    """(step, state): who leaves A in each step, and for where."""
    table = step_table(lattice(disease, {"A": "rest"}, step=step, days=1).compiled.resolve(), step)
    slots = np.minimum(np.arange(steps), table.clocks[0] - 1)
    present = np.cumprod(np.r_[1, table.stays[slots[:-1]]])
    return present[:, None] * table.chances[slots]


def moments(flows, step=1):
    days, chance = step * np.arange(1, len(flows) + 1), flows.sum(axis=1)
    return days @ chance, np.sqrt(max(days**2 @ chance - (days @ chance) ** 2, 0))


@given(
    st.sampled_from(["gamma", "lognormal", "weibull"]),
    st.floats(1, 20),
    st.floats(0.05, 1.5),
    st.sampled_from([1, 0.25]),
)
def test_a_law_keeps_its_mean(law, mean, spread, step):
    flows = leaving({"A -> B": {"days": {"law": law, "mean": mean, "sd": mean * spread}}}, step, 100_000)
    assert moments(flows, step)[0] == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("law", ["gamma", "lognormal", "weibull"])
def test_a_law_keeps_its_sd_on_a_fine_grid(law):
    flows = leaving({"A -> B": {"days": {"law": law, "mean": 6, "sd": 2.5}}}, 0.1)
    assert moments(flows, 0.1)[1] == pytest.approx(2.5, abs=0.002)


@pytest.mark.parametrize(
    ("days", "step", "expected"),
    [
        (7, 0.1, {70: 1}),
        (4.3, 1, {4: 0.7, 5: 0.3}),
        ({"law": "table", "days": [2, 5], "weights": [1, 3]}, 1, {2: 0.25, 5: 0.75}),
        ({"law": "uniform", "low": 2, "high": 4}, 1, {2: 0.25, 3: 0.5, 4: 0.25}),
        ({"law": "table", "days": [0, 4], "weights": [1, 1]}, 1, {1: 0.5, 3: 0.5}),
    ],
)
def test_stays_on_the_grid(days, step, expected):
    flows = leaving({"A -> B": {"days": days}}, step)[:, 1]
    assert {int(at) + 1: flows[at] for at in np.flatnonzero(flows)} == pytest.approx(expected)


def test_each_share_has_its_own_stay():
    flows = leaving({"A -> B": {"days": 2, "share": 0.3}, "A -> C": {"days": 5, "share": 0.7}})
    assert (flows[1, 1], flows[4, 2]) == pytest.approx((0.3, 0.7))


@pytest.mark.parametrize("after", [7, 2.5, 1])
def test_after_opens_at_the_start_of_that_day(after):
    assert moments(leaving({"A -> B": {"after": after, "chance": 0.9}}))[0] == pytest.approx(after - 1 + 1 / 0.9)


def test_rates_compete_even_within_a_step():
    flows = leaving({"A -> B": {"rate": 0.4}, "A -> C": {"rate": 0.1, "after": 2.3}})
    assert flows[0, 1:] == pytest.approx([1 - np.exp(-0.4), 0])
    assert flows[:, 2].sum() == pytest.approx(np.exp(-0.4 * 1.3) * 0.2)


def test_roles():
    disease = {
        "S -> E": [{"by": "I", "chance": 0.1}, {"chance": 0.001}],
        "E -> I": {"days": 2},
        "I -> H": {"days": 2},
        "H -> R": {"days": 2},
        "R -> S": {"days": 200},
    }
    roles = lattice(disease).compiled.roles
    assert (roles.infected, roles.passing, roles.rest) == ({"E", "I"}, {"H"}, "S")
