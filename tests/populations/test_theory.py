"""R0, growth, R(t) and equilibria with births, departures, ageing, other hosts and counts in arrows."""

import math

import numpy as np
import pytest
from helpers import world_of

import epigrid as eg
from epigrid.model.table import step_table
from epigrid.theory.ageing import ageing_chances, ageing_rates
from epigrid.theory.neighbours import transmissibility
from epigrid.theory.passage import Passages
from epigrid.theory.reshuffling import reshuffled_reach

SIR = {"S -> I": {"by": "I", "rate": 0.5}, "I -> R": {"rate": 0.2}}
GAMMA = {"law": "gamma", "mean": 6, "sd": math.sqrt(18)}  # two stages of 3 days
AGES = {
    "child": {"share": 0.3, "born": 1, "becomes": {"adult": 0.08}, "contacts": {"child": 9, "adult": 4}},
    "adult": {"share": 0.7, "contacts": {"child": 2, "adult": 5}},
}


def mixed(disease, method="ode", start=None, population=10_000, **keys):
    world = {"kind": "mixed", "population": population, "method": method}
    return eg.Scenario(disease=disease, world=world, start={"I": 10} if start is None else start, **keys)


@pytest.mark.parametrize(
    ("method", "recovery"), [("ode", {"rate": 0.2}), ("daily", {"rate": 0.2}), ("daily", {"days": GAMMA})]
)
def test_an_r0_of_1_is_the_threshold_for_people_who_depart(method, recovery):
    disease = {"S -> E": {"by": "I", "r0": 1}, "E -> I": {"rate": 0.5}, "I -> R": recovery}
    disease |= {"* -> S": {"rate": 0.1}, "I ->": {"rate": 0.05}}
    ill = eg.run(mixed(disease, method, {"I": 1e-6}, days=120)).counts.sel(state="I").values[0]
    assert ill[120] / ill[100] == pytest.approx(1, abs=1e-6)


def test_those_who_age_keep_their_stay():
    groups = {"child": {"share": 1, "becomes": {"elder": 0.2}}, "elder": {"share": 0, "set": {"mu": 0.3}}}
    keys = {"groups": groups, "parameters": {"mu": 0.02}, "start": {"I": "rest"}, "days": 150}
    law = mixed({"I -> R": {"days": GAMMA}, "I ->": {"rate": "mu"}}, "daily", **keys)
    run, resolved = eg.run(law).array(by_group=True).sel(run=0), world_of(law).disease.resolve()
    passage = Passages(resolved, 1.0).under()
    assert passage.spent[0, ::2] == pytest.approx(run.sel(state="I").sum("day").values / 10_000)
    assert passage.jumps[0].sum() == pytest.approx(float(run.sel(state="R", day=150).sum()) / 10_000)
    stage = np.linalg.inv([[1 / 3 + 0.22, -0.2], [0, 1 / 3 + 0.3]])
    passage = Passages(resolved, None).under()
    assert passage.spent[0, ::2] == pytest.approx((stage + stage @ stage / 3)[0], rel=1e-3)
    assert passage.jumps[0, 1::2] == pytest.approx((stage @ stage / 9)[0], rel=1e-3)
    assert (passage.jumps + passage.departs)[0].sum() == pytest.approx(1)


def test_a_case_among_neighbours_transmits_until_it_departs():
    disease = {"S -> I": {"by": "I", "chance": 0.1}, "I -> R": {"days": 5}, "I ->": {"rate": "mu"}}
    groups = {"child": {"share": 1, "becomes": {"elder": 0.2}}, "elder": {"share": 0, "set": {"mu": 0.3}}}
    disease = world_of(mixed(disease, "daily", groups=groups, parameters={"mu": 0.1})).disease
    resolved, ones = disease.resolve(), np.ones(6)
    table = step_table(resolved, 1.0)
    case = table, disease.infected, resolved.infections[0], 1
    right = sum(0.1 * (0.9 * math.exp(-0.1)) ** day for day in range(5))
    assert [transmissibility(*case), reshuffled_reach(*case, stay=ones)] == pytest.approx([right, right])
    day = 0.9 * np.diag(np.exp([-0.1, -0.3])) @ [[math.exp(-0.2), 1 - math.exp(-0.2)], [0, 1]]
    right = sum(0.1 * np.linalg.matrix_power(day, k)[0].sum() for k in range(5))
    aged = ageing_chances(ageing_rates(resolved), 1.0)
    assert reshuffled_reach(*case, stay=ones, aged=aged) == pytest.approx(right)
