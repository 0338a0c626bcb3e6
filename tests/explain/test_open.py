"""`explain` and R(t) with births, departures, ageing, other hosts, counts in arrows, and towns that differ."""

import json
import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq

import epigrid as eg

SIR = {"S -> I": {"by": "I", "rate": 0.6}, "I -> R": {"rate": 0.2}}
VITAL = {"-> S": {"rate": 0.01}, "* ->": {"rate": 0.01}}
BITES = {
    "S -> I": {"by": "Im", "rate": 0.06},
    "I -> S": {"rate": 0.05},
    "Sm -> Im": {"by": "I", "rate": 0.075},
    "Im -> Sm": {"rate": 0.12},
}
MOSQUITOES = {name: {"host": "mosquito"} for name in ("Sm", "Im")}
WATER = {"-> W": {"count": "0.5 * I"}, "W ->": {"rate": 0.05}}
AGES = {
    "child": {"share": 0.5, "born": 1, "becomes": {"adult": 0.03}, "contacts": {"child": 9, "adult": 4}},
    "adult": {"share": 0.5, "contacts": {"child": 2, "adult": 5}},
}


def mixed(disease, method="ode", start=None, **keys):
    states = {"W": {"host": "water"}} if "W ->" in disease else MOSQUITOES if "Sm -> Im" in disease else {}
    world = {"kind": "mixed", "population": 10_000, "method": method}
    return eg.Scenario(disease=disease, **({"world": world, "states": states, "start": start or {"I": 10}} | keys))


def notes(told):
    return " ".join(told.notes)


def test_measles(cli):
    facts = json.loads(cli("explain", "measles", "--set", "swing=0", "--json").stdout)
    mu = 1 / (50 * 365)
    r0 = 17 / 5 / (1 + 8 * mu) / (1 / 5 + mu)
    assert (facts["r0"], facts["r_disease_free"], facts["herd_immunity"]) == pytest.approx((r0, r0, 1 - 1 / r0))
    assert (facts["growth_rate"] + 1 / 8 + mu) * (facts["growth_rate"] + 1 / 5 + mu) == pytest.approx(17 / 40)
    assert [facts["equilibrium_counts"][name] for name in "SEI"] == pytest.approx([58_865.4, 412.371, 257.661], 5e-6)
    assert (facts["endemic"], facts["final_size"]) == (True, None)
    assert "vary" not in " ".join(facts["notes"])
    seasonal = eg.explain(eg.load("measles").set(days=1000))
    assert (seasonal.final_size, seasonal.equilibrium["S"]) == (None, pytest.approx(1 / r0))
    assert "may cycle around it" in notes(seasonal)


def test_children_and_adults():
    told = eg.explain("children-and-adults")  # the reference is a run's last day, which has all but settled
    assert [told.equilibrium_counts[name] for name in "SI"] == pytest.approx([112_300.6, 369.776], rel=5e-5)
    ageing, dying, contacts = 1 / (15 * 365), 1 / (60 * 365), np.array([[10, 4], [1, 5]])
    scale = (15 + math.sqrt(41)) / 2
    cases = 0.5 / scale * contacts * np.outer([0.2, 0.8], [5, 1.25])
    days = np.linalg.inv([[0.1 + ageing, 0], [-ageing, 0.1 + dying]])
    assert told.r0 == pytest.approx(max(np.linalg.eigvals(cases @ days)))
    assert (told.contact_matrix.eigenvalue, told.ageing) == (pytest.approx(scale), [("child", "adult", ageing)])


@pytest.mark.parametrize(("mosquitoes", "r0", "infected"), [(4000, 3, 551.724), (8000, 6, 754.717)])
def test_malaria(cli, mosquitoes, r0, infected):
    facts = json.loads(cli("explain", "malaria", "--set", f"mosquitoes={mosquitoes}", "--json").stdout)
    assert (facts["r0"], facts["herd_immunity"]) == pytest.approx((r0, 1 - 1 / r0))
    assert (facts["equilibrium_counts"]["I"], 1000 * facts["equilibrium"]["I"]) == pytest.approx([infected] * 2)
    assert (facts["growth_rate"] + 0.05) * (facts["growth_rate"] + 0.12) == pytest.approx(r0 * 0.05 * 0.12)


def test_cholera(cli, tmp_path):
    facts = json.loads(cli("explain", "cholera", "--json").stdout)
    assert (facts["r0"], facts["final_size"]) == pytest.approx((2, 0.796846))
    assert (facts["peak"]["share"], round(facts["peak"]["day"])) == (pytest.approx(0.0461905, rel=1e-5), 116)
    said = cli("explain", "cholera", "--out", "a.svg").stdout
    assert "host: water" in said and "0.5·I a day" in said
    assert "0.5·I a day" in (tmp_path / "a.svg").read_text()


def test_a_host_that_sustains_the_infection():
    animals = {"Sa -> Ia": {"rate": "0.1 * Ia / (Sa + Ia)"}, "Ia -> Sa": {"rate": 0.05}}
    keys = {"states": {name: {"host": "bat"} for name in ("Sa", "Ia")}, "start": {"Sa": 490, "Ia": 10}}
    spillover = SIR | animals | {"S -> I": [{"by": "Ia", "rate": 0.001}, {"by": "I", "rate": 0.12}]}
    told = eg.explain(mixed(spillover, **keys))
    assert (told.r0, told.reservoirs) == (pytest.approx(0.6), pytest.approx({"bat": 2}))
    assert math.isnan(told.herd_immunity) and "sustains itself in the host bat" in notes(told)
    both_ways = spillover | {"Sa -> Ia": [animals["Sa -> Ia"], {"by": "I", "rate": 0.01}]}
    assert eg.explain(mixed(both_ways, **keys)).r0 == math.inf


@pytest.mark.parametrize("covered", [0.5, 0.8])
def test_vaccination_at_birth(covered):
    births = {"-> S": {"rate": 0.01 * (1 - covered)}, "-> V": {"rate": 0.01 * covered}}
    told = eg.explain(mixed(SIR | VITAL | births | {"S -> I": {"by": "I", "r0": 3}}))
    assert (told.r0, told.herd_immunity, told.r_disease_free) == pytest.approx((3, 2 / 3, 3 * (1 - covered)))
    assert told.endemic == (told.final_size is None) == (covered < 2 / 3)
    assert told.equilibrium["I"] == pytest.approx(max(2 / 3 - covered, 0) * 0.01 / 0.21)
    assert told.equilibrium["V"] == pytest.approx(covered)


@pytest.mark.parametrize(
    ("arrows", "r0"),
    [
        ({"S -> I": {"by": "I", "rate": "6e-5 * N"}}, 3),
        ({"S -> I": {"rate": "6e-5 * I"}, "-> S": {"count": 300}, "* ->": {"rate": 0.01}}, 6e-5 * 30_000 / 0.21),
        ({"S -> I": {"by": "I", "rate": "0.6 / (1 + I / 5)"}}, 3),
        ({"S -> I": {"rate": "0.01 * W / (500 + W)"}, **WATER}, 10),
        ({"S -> I": {"rate": "1 - exp(-2e-5 * W)"}, **WATER}, 10),
        ({"S -> I": {"rate": "1e-5 * I ** 2"}}, 0),
        ({"S -> I": {"rate": "1e-5 * sqrt(I)"}}, math.inf),
        ({"I -> R": {"rate": "0.1 + 0.3 * min(I, 50) / I"}}, 1.5),
        ({"S -> I": {"by": "I", "r0": 1.7}, "I -> R": {"rate": "0.1 + 0.3 * min(I, 50) / I"}}, 1.7),
        ({"S -> I": {"by": "I", "r0": 1.7}, "-> S": {"rate": 0.1}, "* ->": {"rate": "N / 1e6"}}, 1.7),
        ({"S -> I": {"rate": "1e-5 * I"}, "-> S": {"rate": "max(0, 1 - N / 5e4)"}, "* ->": {"rate": 0.01}}, 49.5 / 21),
        (VITAL | {"-> S": {"count": "0.01 * (N - 0.5 * I)"}, "-> I": {"count": "0.005 * I"}}, 0.605 / 0.21),
    ],
)
def test_r0_with_counts_in_arrows(arrows, r0):
    assert eg.explain(mixed(SIR | arrows)).r0 == pytest.approx(r0)


OPEN = {
    "fatal": SIR | {"-> S": {"count": 50}, "* ->": {"rate": 0.01}, "I ->": {"rate": 0.05}},
    "replaced": SIR | {"* -> S": {"rate": 0.02}, "S -> V": {"rate": 0.005}},
    "logistic": SIR | {"-> S": {"rate": "max(0, 0.5 * (1 - N / 2e4))"}, "* ->": {"rate": 0.01}, "I ->": {"rate": 0.1}},
    "held in check": SIR | VITAL | {"S -> I": {"rate": "6e-5 * I"}, "-> S": {"rate": 0.02}, "I ->": {"rate": 0.3}},
    "water": SIR | VITAL | WATER | {"S -> I": {"rate": "0.1 * W / (5000 + W)"}},
    "bites": BITES | {"-> Sm": {"count": 4000}, "Sm ->": {"rate": 0.05}, "Im ->": {"rate": 0.1}},
    "capacity": SIR | VITAL | {"I -> R": {"rate": "0.1 + 0.3 * min(I, 10) / I"}},
    "ages": SIR | VITAL,
}


@pytest.mark.parametrize("method", ["ode", "daily"])
@pytest.mark.parametrize("name", OPEN)
def test_the_endemic_level_is_where_a_run_settles_and_r_is_1(name, method):
    scenario = mixed(OPEN[name], method, {"I": 200}, **({"groups": AGES} if name == "ages" else {}), days=9000)
    last, told = eg.run(scenario).counts[0, -1].values, eg.explain(scenario)
    assert list(told.equilibrium_counts.values()) == pytest.approx(last, rel=1e-4)
    if name != "ages":
        start = {state: {"count": count} for state, count in told.equilibrium_counts.items()} | {"S": "rest"}
        world = eg.Mixed(population=last @ scenario.compiled.people_columns, method=method)
        there = eg.run(scenario.replace(start=start, world=world, days=2), record=["reproduction"])
        assert there.tables["reproduction"].R.values == pytest.approx(1, abs=2e-3 if name == "replaced" else 2e-4)


@pytest.mark.parametrize("method", ["ode", "daily"])
@pytest.mark.parametrize("name", ["water", "bites", "ages"])
def test_growth_and_r_of_t_are_those_of_the_first_cases(name, method):
    groups = {"groups": {"child": AGES["child"] | {"share": 0.25}, "adult": AGES["adult"] | {"share": 0.75}}}
    start = {"I": 1e-30} | ({"Sm": 80_000} if name == "bites" else {})
    scenario = mixed(OPEN[name], method, start, **(groups if name == "ages" else {}), days=100)
    result, told = eg.run(scenario, record=["reproduction"]), eg.explain(scenario)
    assert result.tables["reproduction"].R.iloc[-1] == pytest.approx(told.r0, rel=1e-4)
    if method == "daily":
        ill = result.counts.sel(state="I").values[0]
        assert math.log(ill[100] / ill[99]) == pytest.approx(told.growth_rate, rel=1e-4)


def test_a_growing_population_has_steady_shares():
    scenario = mixed(SIR | VITAL | {"-> S": {"rate": 0.03}, "I ->": {"rate": 0.05}}, days=1000)
    last, told = eg.run(scenario).counts[0, -1].values, eg.explain(scenario)
    assert list(told.equilibrium.values()) == pytest.approx(last / last.sum(), rel=1e-5)
    assert (told.r0, told.equilibrium_counts) == (pytest.approx(0.6 / 0.26), None)
    assert "grows by" in notes(told)


def test_steady_arrivals_without_a_limit_have_no_level():
    told = eg.explain(mixed(SIR | VITAL | {"-> I": {"count": 0.1}}))
    assert (told.endemic, told.settles, told.final_size) == (True, False, None)


def test_a_fatal_epidemic_without_births_has_a_final_size():
    told = eg.explain(mixed({"S -> I": {"rate": "6e-5 * I"}, "I -> R": {"rate": 0.2}, "I ->": {"rate": 0.1}}))
    size = brentq(lambda z: 1 - z - 0.999 * math.exp(-2 * z), 0.1, 1)
    assert (told.r0, told.beta, told.final_size, told.departures["I"]) == pytest.approx((2, 0.6, size, 1 / 3))
    assert told.equilibrium["S"] == pytest.approx((1 - size) / (1 - size / 3))


@pytest.mark.parametrize("cases", [10, 3000])
def test_a_full_hospital_keeps_an_infection_below_its_threshold(cases):
    disease = {"S -> I": {"by": "I", "rate": 0.3}, "I -> S": {"rate": "0.1 + 0.3 * min(I, 500) / I"}}
    told = eg.explain(mixed(disease, start={"I": cases}))
    assert (told.r0, told.endemic) == (pytest.approx(0.75), cases > 10)
    assert told.equilibrium["I"] == pytest.approx((2 + math.sqrt(2.2)) / 6 * (cases > 10), abs=1e-8)


def test_the_fitter_strain_is_left():
    strains = {"S -> A": {"by": "A", "rate": 0.6}, "S -> B": {"by": "B", "rate": 0.309}}
    disease = strains | VITAL | {"A -> R": {"rate": 0.19}, "B -> R": {"rate": 0.09}}
    level = eg.explain(mixed(disease, start={"A": 10, "B": 10})).equilibrium
    assert (level["S"], level["A"]) == pytest.approx((1 / 3.09, 0))


def towns(disease, sizes, start=None, policy=(), **world):
    world = {"kind": "patches", "towns": sizes, **world}
    return mixed(disease, start=start, world=world, policy=list(policy), days=20)


@pytest.mark.parametrize("size", [3, 40])
@pytest.mark.parametrize("kind", ["bites", "day", "move"])
def test_r0_of_towns_that_differ(kind, size):
    people = np.random.default_rng(1).uniform(1000, 9000, size).round()
    flows = 0.1 * people[:, None] * np.roll(np.eye(size), 1, axis=1)
    world = {"flows": {f"t{i}": {f"t{(i + 1) % size}": flows[i].sum()} for i in range(size)}}
    world |= {"trips": "move"} if kind == "move" else {"away": 1}
    visits = 0.9 * np.eye(size) + flows / people[:, None]
    present, disease, start = people @ visits, SIR | {"S -> I": {"by": "I", "rate": "1e-4 * N"}}, None
    if kind == "bites":
        disease, start = BITES, {"I": 10, "Sm": {"count": 9000, "place": "t1"}}
        into_people, into_mosquitoes = (
            0.06 * people * visits[:, 1] / present[1],
            0.075 * 9000 * visits[:, 1] / present[1],
        )
        matrix = np.outer(into_people / 0.12, into_mosquitoes / 0.05)
    elif kind == "day":
        matrix = 1e-4 * people[:, None] ** 2 * (visits / present) @ visits.T / 0.2
    else:
        matrix = 1e-4 * people[:, None] * np.linalg.inv(1.2 * np.eye(size) - visits.T)
    told = eg.explain(towns(disease, {f"t{i}": n for i, n in enumerate(people.tolist())}, start, **world))
    assert told.r0 == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), rel=1e-6)
    assert told.mixed.r0 < told.r0


def test_the_twin_of_equal_towns_is_their_sum():
    disease = {"S -> I": {"rate": "2e-4 * I + 1e-4 * I['A']"}, "I -> R": {"rate": "0.1 + 0.2 * min(I, 30) / I"}}
    disease |= {"-> S": [{"count": 20}, {"count": "max(0, 9 - N / 1000)"}], "* ->": {"rate": 0.01}} | WATER
    policy = {"when": "I['B'] > 100", "scale": {"transmission": 0.5}}
    scenario = towns(disease, {"A": 2000, "B": 2000}, policy=[policy])
    scenario = scenario.replace(groups=AGES, start={"I": {"count": 40, "group": "child"}, "W": 6})
    ours, twin = (eg.run(each).array(by_group=True) for each in (scenario, eg.explain(scenario).twin("ode")))
    np.testing.assert_allclose(twin, ours, rtol=1e-5)


@pytest.mark.parametrize(
    ("policy", "move", "moved"),
    [
        ({"places": ["B"]}, {"share": 0.1}, 300),
        ({"places": ["A", "B"], "where": "each"}, {"count": 7}, 14),
        ({}, {"count": 7, "place": "random"}, 7),
        ({}, {"share": 0.1, "place": "random"}, 460),
        ({}, {"share": 0.1, "place": "C"}, 600),
    ],
)
def test_the_twin_moves_as_many_as_a_policy_for_some_places(policy, move, moved):
    policy = policy | {"when": "day == 0", "move": {"from": "S", "to": "R", **move}}
    scenario = towns(SIR, {"A": 1000, "B": 3000, "C": 6000}, {"I": 0}, [policy])
    assert eg.run(eg.explain(scenario).mixed_twin).counts.sel(state="R", day=20).item() == pytest.approx(moved)


def test_a_policy_for_some_places_has_a_twin_or_a_reason():
    sizes, keys = {"A": 1000, "B": 3000}, {"name": "masks", "places": ["A"]}
    twin = eg.explain(towns(SIR, sizes, policy=[keys | {"scale": {"transmission": 0.2}}])).twin("ode")
    assert eg.run(twin, record=["reproduction"]).tables["reproduction"].R[0] == pytest.approx(3 * 0.8 * 0.9975)
    scenario = towns(SIR, sizes).replace(parameters={"g": 0.2}, disease=SIR | {"I -> R": {"rate": "g"}})
    scenario = scenario.replace(policy=[keys | {"set": {"g": 1}}])
    assert eg.explain(scenario).final_size > 0.9
    with pytest.warns(eg.EpigridWarning, match="masks.* sets parameters in some places only"):
        eg.compare(scenario)


def test_the_contact_matrix_and_its_settings(cli, tmp_path):
    settings = {"home": {"matrix": [[2, 2], [2, 2]]}, "school": {"matrix": [[3, 0], [0, 0]], "weight": "w"}}
    groups = {"5-9": {"share": 0.5}, "10-19": {"share": 0.5}}
    scenario = mixed(SIR, groups=groups, contacts=settings, parameters={"w": 1})
    found, nearby = (eg.explain(scenario.set(w=w)).contact_matrix for w in (1, 1 + 1e-6))
    assert (found.groups, found.matrix) == (["5-9", "10-19"], pytest.approx(np.array([[5, 2], [2, 2]])))
    assert found.eigenvalue == pytest.approx(6)
    slope = (nearby.eigenvalue / found.eigenvalue - 1) / 1e-6
    assert found.settings["school"] == pytest.approx({"contacts": 3 / 11, "eigenvalue": slope}, rel=1e-5)
    scenario.save(tmp_path / "ages.toml")
    said = cli("explain", "ages.toml", "--out", "a.svg").stdout
    assert "dominant eigenvalue, 6." in said and "27.27%" in said
    assert "Group met" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("others", "arrow", "key", "imports", "spread"),
    [
        ({}, "S -> I", "rate", "1e-6", "6e-5 * I"),
        ({}, "S -> I", "rate", "1e-6", "0.6 * I / (S + I + R) * (1 + R / N)"),
        (WATER | {"S -> I": {"by": "W", "rate": 0.04}}, "-> W", "count", "1", "0.5 * I"),
    ],
)
def test_imports_added_to_spread_are_like_two_arrows(others, arrow, key, imports, spread):
    policy = [{"when": "day >= 10", "scale": {"transmission": 0.3}}]
    one, two = (
        mixed(SIR | others | {arrow: own}, start={"S": "rest", "I": 10}, days=30, policy=policy)
        for own in ({key: f"{imports} + {spread}"}, [{key: imports}, {key: spread}])
    )
    assert one.compiled.roles == two.compiled.roles
    assert eg.explain(one).r0 == pytest.approx(eg.explain(two).r0) == pytest.approx(2 if others else 3)
    assert eg.run(one).counts.values == pytest.approx(eg.run(two).counts.values, rel=1e-5)


def test_imports_go_on_without_cases_and_other_counts_make_no_infection():
    keys = {"start": {"S": "rest"}, "parameters": {"beta": 0}}
    waits = mixed(SIR | {"S -> I": {"rate": "1e-4 * (day < 50) + beta * I"}}, "stochastic", **keys)
    assert waits.infectious == ("I",) and eg.run(waits, seed=1).summary().days[0] >= 50
    others = {"S -> V": {"rate": "0.01 + I / N"}, "I -> R": {"rate": "0.2 + R / N"}, "R -> S": {"rate": "0.1 + I / N"}}
    assert mixed(SIR | others, days=9).compiled.by_counts == []


def test_no_final_size_is_over_all_the_people(cli, tmp_path):
    disease = SIR | {"S -> I": {"by": "I", "rate": "0.6 * (day < 300)"}, "R -> S": {"rate": 0.05}}
    mixed(disease, days=900).save(tmp_path / "again.toml")
    assert re.search(r"Final size +8\.\d+ infections per person", cli("explain", "again.toml").stdout)
    for world in ({"kind": "lattice", "shape": [30, 30], "empty": 0.2}, eg.load("nine-cities").world):
        told = eg.explain(mixed(SIR | VITAL, world=world, days=400))
        assert (told.endemic, told.final_size) == (True, None)


@pytest.mark.parametrize("births", [{"count": 100}, {"rate": 0.05}])
def test_births_fill_a_lattice_and_no_more(births):
    disease = SIR | VITAL | {"-> S": births, "S -> I": {"by": "I", "r0": 2}}
    told = eg.explain(mixed(disease, world={"kind": "lattice", "shape": [30, 30], "empty": 0.2}))
    assert (told.r0, sum(told.equilibrium_counts.values())) == pytest.approx((2, 900))


def test_the_endemic_level_with_stays_by_a_law():
    stays = {"I -> R": {"days": {"law": "gamma", "mean": 6, "sd": 3}}, "R -> S": {"days": 5}}
    scenario = mixed(SIR | VITAL | stays, "daily", groups=AGES, days=1500)
    last = eg.run(scenario).counts[0, -1].values
    assert list(eg.explain(scenario).equilibrium_counts.values()) == pytest.approx(last, rel=1e-5)
