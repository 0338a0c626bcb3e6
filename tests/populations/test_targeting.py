"""Policies and starts that single out groups and places, and counts by group or place."""

import numpy as np
import pytest
from helpers import assert_share

import epigrid as eg

SIR = {"S -> I": {"by": "I", "rate": 0.5}, "I -> R": {"rate": 0.2}}
GROUPS = {"young": {"share": 0.5}, "adult": {"share": 0.3}, "65+": {"share": 0.2}}
TOWNS = {"kind": "cities", "sides": [20, 20, 10], "mixing": 1}
WORLDS = {
    **{m: {"kind": "mixed", "population": 900, "method": m} for m in ("ode", "stochastic", "gillespie")},
    "cities": TOWNS,
    "landscape": {"kind": "landscape", "map": ["TT"], "terrain": {"T": {"people": 450}}},
}
every_world = pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)


def run(world, policy=(), start=None, days=1, seed=1, runs=1, disease=SIR, **keys):
    keys |= {"states": {"V": {}}, "start": {"S": "rest", **(start or {})}, "policy": policy, "days": days}
    return eg.run(eg.Scenario(disease=disease, world=world, **keys), runs, seed=seed, by_place=True)


def by_group(result, state):
    return result.array(by_group=True).sel(run=0, state=state, group=list(GROUPS)).values


def by_place(result, state):
    return result.array(by_place=True).sel(state=state).values


@every_world
@pytest.mark.parametrize(
    ("move", "vaccinated"),
    [
        ({"count": 120, "first": ["65+", "adult"]}, [[0, 0, 120], [0, 60, 180], [0, 180, 180], [30, 270, 180]]),
        ({"count": 400, "group": ["65+", "young"], "first": "65+"}, [[220, 0, 180], [450, 0, 180]]),
        ({"share": 0.5, "group": "adult"}, [[0, 135, 0]]),
        ({"share": 0.3, "first": ["65+", "young"]}, [[90, 0, 180]]),
        ({"count": "N['65+'] / 2 - V['65+']", "group": "65+"}, [[0, 0, 90], [0, 0, 90]]),
    ],
)
def test_a_move_serves_groups_in_order(world, move, vaccinated):
    result = run(world, {"move": {"from": "S", "to": "V", **move}}, days=len(vaccinated), groups=GROUPS)
    np.testing.assert_allclose(by_group(result, "V")[1:], vaccinated, atol=1e-9)


@every_world
def test_a_start_in_groups(world):
    start = {"I": {"count": 7, "group": "young"}, "V": {"share": 1, "group": "65+"}, "R": {"share": 0.1}}
    result = run(world, start=start, groups=GROUPS)
    np.testing.assert_allclose(by_group(result, "I")[0], [7, 0, 0])
    np.testing.assert_allclose(by_group(result, "V")[0], [0, 0, 180])
    assert by_group(result, "R")[0].sum() == pytest.approx(90) and by_group(result, "R")[0, 2] == pytest.approx(0)


def test_a_matrix_that_is_kept_between_spells_follows_them():
    """A factor that reads the counts is worked out at every step, and a constant one only as spells begin and end."""
    matrix = np.random.default_rng(1).random((9, 9)) + 1
    keys = {"groups": {f"g{n}": {"share": 1 / 9} for n in range(9)}, "start": {"I": 20}, "days": 40, "runs": 9}
    keys["contacts"] = {"home": {"matrix": np.eye(9)}, "school": {"matrix": matrix + matrix.T, "weight": 0.1}}
    spells = [{"when": "I > 60", "lasts": 3}, {"when": "day % 7 >= 5"}]
    kept, redone = (
        run(WORLDS["stochastic"], [spell | {"scale": {"school": factor}} for spell in spells], **keys)
        for factor in (0.25, "0.25 + 0 * I")
    )
    np.testing.assert_array_equal(kept.counts, redone.counts)
    assert 0.05 < kept.array("active").sel(policy="policy 1").mean() < 0.95


def test_a_policy_treats_only_its_places():
    places = list(run(TOWNS).places)
    policy = [
        {"name": "shut", "places": places[1:], "scale": {"transmission": 0}},
        {"places": [places[0], places[2]], "move": {"from": "S", "to": "V", "count": 50}},
        {"when": "day == 0", "move": {"from": "V", "to": "R", "count": 3, "place": places[2]}},
    ]
    result = run(TOWNS, policy, {"I": {"share": 0.1}}, days=3)
    new = result.array("new", by_place=True).sum("day").sel(run=0)
    assert (new.sel(state="I") > 0).values.tolist() == [True, False, False]
    assert new.sel(state="V").sum() == 150 and new.sel(state="V")[1] == 0
    table = result.policy_table()
    assert table.query("policy == 'shut'").place.tolist() == places[1:]
    assert table.query("policy == 'policy 3'").moved.tolist() == [0, 0, 3]
    simulation = eg.Simulation(result.scenario)
    simulation.advance(2)
    assert simulation.copy().active["shut"] == places[1:]


@pytest.mark.parametrize("where", ["all", "each"])
def test_a_trigger_reads_the_count_of_a_named_place(where):
    small = run(TOWNS).places[2]
    policy = {"when": f"I['{small}'] / N[{small}] >= 0.1", "where": where, "move": {"from": "S", "to": "V", "share": 1}}
    for cases in (9, 10):
        result = run(TOWNS, policy, {"I": {"count": cases, "place": small}})
        assert by_place(result, "V")[0, 1, 0] == 400 * (cases == 10)


@pytest.mark.parametrize("by_move", [False, True])
def test_a_random_place_is_that_of_a_random_person(by_move):
    keys = {"count": 20, "place": "random"}
    policy, start = ({"move": {"from": "S", "to": "V", **keys}}, {}) if by_move else ((), {"V": keys})
    placed = by_place(run(TOWNS, policy, start, runs=600), "V")[:, 1]
    assert (np.sort(placed) == [0, 0, 20]).all()
    assert_share((placed[:, 2] > 0).sum(), 600, 1 / 9)
    keys["count"] = 150
    assert not by_place(run(TOWNS, start={"V": keys}, runs=60), "V")[:, 0, 2].any()


def test_an_arrow_reads_the_counts_of_its_place():
    small = run(TOWNS).places[2]
    disease = SIR | {"S -> V": {"rate": "50 * (N < 200)"}}
    assert by_place(run(TOWNS, disease=disease), "V")[0, 1].tolist() == [0, 0, 100]
    disease = SIR | {"S -> V": {"rate": f"50 * (N[{small}] < 200)"}}
    assert by_place(run(TOWNS, disease=disease), "V")[0, 1].tolist() == [400, 400, 100]


@pytest.mark.parametrize(
    ("world", "keys", "message"),
    [
        ("ode", {"policy": {"move": {"from": "S", "to": "V", "count": 1, "first": ["old"]}}}, 'unknown group "old"'),
        ("ode", {"policy": {"when": "I[yung] > 1", "scale": {"transmission": 0}}}, 'Did you mean "young"'),
        ("ode", {"policy": {"places": ["Lyon"], "scale": {"transmission": 0}}}, "this world has none"),
        ("ode", {"start": {"I": {"count": 181, "group": "65+"}}}, "there are only 180"),
        ("ode", {"start": {"I": {"count": 1, "group": "old"}}}, 'unknown group "old"'),
        ("cities", {"policy": {"places": ["Lyon"], "scale": {"transmission": 0}}}, 'places: unknown place "Lyon"'),
        ("cities", {"policy": {"when": "I[Lyon] > 1", "scale": {"transmission": 0}}}, "It is no place either"),
        ("cities", {"policy": {"when": "day[young] > 1", "scale": {"transmission": 0}}}, "unknown name"),
        ("cities", {"start": {"I": {"count": 401, "place": "random"}}}, "the largest place"),
    ],
)
def test_bad_targets_are_named(world, keys, message):
    with pytest.raises(eg.InputError, match=message):
        run(WORLDS[world], groups=GROUPS, **keys)


def test_a_move_outside_the_places_of_its_policy_is_refused():
    with pytest.raises(eg.InputError, match='place is "2", which places leaves out'):
        run(TOWNS, {"places": ["1"], "move": {"from": "S", "to": "V", "count": 1, "place": "2"}})
