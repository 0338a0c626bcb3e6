"""Tracing, moves, the tree, and runs that are cut, copied and switched."""

import numpy as np
import pytest
from helpers import assert_share, world_of
from network_twin import SIR, degrees_of, links_of, network

import epigrid as eg

CHAIN = {"chain": np.eye(6, k=1)}
ISOLATED = {"S -> I": {"by": "I", "chance": 0}, "I -> Q": {"days": 2}}
FIRST = {"I": {"people": [0]}, "S": "rest"}
BUSY = network(
    {"home": {"households": 3, "weight": 2}, "town": {"random": 3, "renew": 0.2}, "work": {"regular": 2, "renew": 0.1}},
    {"S -> I": {"by": "I", "r0": "r0"}, "I -> Q": {"days": 4}, "Q -> S": {"rate": 0.01}, "* -> S": {"rate": 0.01}},
    {"I": 10, "S": "rest"},
    1000,
    days=24,
    step=0.5,
    parameters={"r0": 3, "found": 0.3},
    states={"V": {}},
    groups={"young": {"share": 0.5, "catch": 1.5}, "old": {"share": 0.5}},
    policy=[
        {"name": "rings", "when": "day > 3", "trace": {"on": "Q", "chance": "found", "delay": 3, "move": {"S": "V"}}},
        {"name": "hubs", "move": {"from": "S", "to": "V", "count": 3, "order": "best-connected"}},
        {"name": "closure", "when": "I > 50", "scale": {"town": 0.5}},
    ],
)


def traced(links=CHAIN, disease=ISOLATED, trace=None, start=FIRST, policy=None, **keys):
    trace = {"on": "Q", "move": {"S": "V"}} | (trace or {})
    return network(links, disease, start, states={"V": {}}, policy={"trace": trace} | (policy or {}), **keys)


def entries(scenario, state):
    return eg.run(scenario, seed=1).new[0].sel(state=state).values.tolist()


@pytest.mark.parametrize(("delay", "step", "day"), [(0, 1, 2), (3, 1, 5), (3, 0.25, 5), (0.5, 0.5, 3), (3, 2, 3)])
def test_those_found_are_moved_after_the_delay_and_the_run_waits(delay, step, day):
    disease = ISOLATED | {"S -> I": {"by": "I", "rate": 0}}
    assert entries(traced(disease=disease, trace={"delay": delay}, step=step), "V") == [0] * day + [1]


def test_tracing_goes_on_from_those_whom_it_moves():
    assert entries(traced(trace={"move": {"S": "Q"}, "delay": 1}, days=8), "Q") == [0, 0, 1, 1, 1, 1, 1, 1, 0]
    assert entries(traced(trace={"move": {"S": "Q"}}), "Q") == [0, 0, 6]
    for_ever = traced(trace={"on": ["Q", "V"], "move": {"S": "Q", "Q": "V", "V": "Q"}}, days=2)
    assert eg.run(for_ever, seed=1).policy_table()[["moved", "found"]].values.tolist() == [[6, 6]]


def test_a_spell_is_credited_with_those_who_are_moved_after_it():
    table = eg.run(traced(trace={"delay": 4}, policy={"when": "day < 2"}), seed=1).policy_table()
    assert table[["from_day", "to_day", "moved", "found"]].values.tolist() == [[0, 2, 1, 1]]
    assert sum(entries(traced(policy={"when": "day >= 2"}, days=5), "V")) == 0


def test_a_contact_in_two_layers_has_one_chance_and_layers_can_be_left_out():
    star = np.zeros((801, 801))
    star[0, 1:] = 1
    links = {"a": star, "b": star, "c": star * (np.arange(801) < 11)}
    assert_share(sum(entries(traced(links, trace={"chance": 0.3}), "V")), 800, 0.3)
    assert sum(entries(traced(links, trace={"links": "c"}), "V")) == 10
    assert sum(entries(traced(links, policy={"scale": {"a": 0, "b": 0}}), "V")) == 10


@pytest.mark.parametrize(("stay", "found"), [(1, 1), (3, 2), (15, 1), (21, 1), (23, 2)])
def test_in_a_timed_record_contacts_are_those_of_the_last_two_weeks(stay, found, tmp_path):
    (tmp_path / "met.txt").write_text("0 0 1\n200000 0 2\n")
    links = {"met": {"file": tmp_path / "met.txt", "time": 1, "seconds": 20, "every": 20}}
    assert sum(entries(traced(links, ISOLATED | {"I -> Q": {"days": stay}}), "V")) == found


def test_the_best_connected_go_first_whatever_their_state():
    move = {"from": ["S", "R"], "to": "V", "count": 20, "order": "best-connected"}
    start, policy = {"R": 150, "I": 30, "S": "rest"}, {"move": move}
    scenario = network({"a": {"scale_free": 2}}, ISOLATED, start, 400, states={"V": {}, "R": {}}, policy=policy)
    world = world_of(scenario)
    world.engine.start(7)
    degrees, before = np.bincount(world.edges()["a"].pairs.ravel()), np.array(scenario.states)[world.states()]
    world.engine.advance(2, False, lambda _: None)
    moved = np.array(scenario.states)[world.states()] == "V"
    assert moved.sum() == 40 and set(before[moved]) == {"S", "R"}
    assert degrees[moved].min() >= degrees[~moved & (before != "I")].max()
    assert world.engine.counts[:, 0].tolist() == np.bincount(world.engine.states, minlength=5).tolist()


def test_a_chosen_person_can_be_infected_on_the_way():
    policy = {"when": "day == 1", "move": {"to": "I", "cells": [[0, 4]]}}
    scenario = network(CHAIN, SIR | {"S -> I": {"by": "I", "chance": 1}}, {}, policy=policy, days=3)
    tree = eg.run(scenario, seed=1, record=["tree"]).tables["tree"]
    assert tree[["day", "source", "target"]].values.tolist() == [[2, -1, 4], [3, 4, 3], [3, 4, 5]]


def test_the_tree_follows_links_and_leaves_the_run_alone():
    scenario = network({"home": {"households": 3, "weight": 2}, "town": {"random": 3}}, population=500)
    result = eg.run(scenario, seed=1, record=["tree", "links"])
    tree, links = result.tables["tree"], result.tables["links"]
    np.testing.assert_equal(result.record, eg.run(scenario, seed=1).record)
    assert tree.groupby("day").size().reindex(result.times, fill_value=0).tolist() == result.record.cases[:, 0].tolist()
    caused = tree[tree.source >= 0]
    used = {(min(a, b), max(a, b), layer) for a, b, layer in caused[["source", "target", "layer"]].values}
    assert {layer for *_, layer in used} == {"home", "town"}
    assert used <= set(map(tuple, links[["source", "target", "layer"]].values))
    assert (tree.set_index("target").day[caused.source].values < caused.day.values).all()
    assert eg.transmission(result).offspring.sum() == len(tree)


def test_a_layer_is_blamed_in_proportion_to_its_hazard():
    star = np.zeros((901, 901))
    star[0, 1:] = 1
    scenario = network({"a": star, "b": 2 * star}, {"S -> I": {"by": "I", "chance": 0.5}}, FIRST, days=1)
    tree = eg.run(scenario, seed=1, record=["tree"]).tables["tree"][1:]
    assert_share(len(tree), 900, 1 - 0.5**3)
    assert_share((tree.layer == "b").sum(), len(tree), 2 / 3)


def test_a_run_is_the_same_in_a_batch_on_threads_and_through_files(tmp_path):
    one, two = (eg.run(BUSY, 4, seed=1, threads=threads) for threads in (1, 2))
    np.testing.assert_equal(one.record, two.record)
    assert one.record.found.sum() > one.record.moved[..., 0].sum() > 0
    simulation = eg.Simulation(BUSY, 1, run=3, record=["tree"])
    for _ in range(3):
        simulation.advance(7)
        simulation.save(tmp_path / "run.sim")
        simulation = eg.Simulation.restore(tmp_path / "run.sim")
    simulation.finish()
    whole = eg.run(BUSY, seed=1, first_run=3, record=["tree"])
    np.testing.assert_array_equal(whole.counts[0], one.counts[3])
    np.testing.assert_equal(simulation.result().record, whole.record)
    assert simulation.result().tables["tree"].equals(whole.tables["tree"])
    whole.save(tmp_path / "run.nc")
    assert eg.open_result(tmp_path / "run.nc").policy_table().equals(whole.policy_table())


def test_a_sweep_gives_the_runs_of_each_value():
    table = eg.sweep(BUSY, {"found": [0.1, 0.9]}, 2, 1)
    assert table.V.values.ravel().tolist() == [
        v for found in (0.1, 0.9) for v in eg.run(BUSY.set(found=found), 2, 1).summary().V
    ]


def test_a_switch_to_tracing_is_the_policy_from_that_day_and_keeps_r0():
    simulation = eg.Simulation(BUSY.replace(policy=BUSY.policy[1:]), 1)
    simulation.advance(4)
    simulation.switch(BUSY)
    simulation.finish()
    whole = eg.run(BUSY, seed=1)
    np.testing.assert_array_equal(simulation.result().counts, whole.counts)
    assert simulation.result().policy_table().found.sum() == whole.policy_table().found.sum() > 0
    simulation.switch(BUSY.set(**{"world.links.home.weight": 9}))
    strengths = [
        each._world.disease.resolve().infections[0].strength for each in (simulation.copy(), eg.Simulation(BUSY))
    ]
    assert strengths[0] == strengths[1]


def test_branches_and_switches_keep_the_graph():
    scenario = network({"home": {"households": 3}, "town": {"random": 3}}, population=90)
    simulation = eg.Simulation(scenario, 1, record=["links"])
    simulation.advance(2)
    branch = simulation.copy(run=5)
    branch.switch(scenario.set(**{"world.links.class": {"households": 10}}))
    links = branch.result().tables["links"].drop(columns="run")
    assert links[links.layer != "class"].values.tolist() == links_of(scenario).drop(columns="run").values.tolist()
    assert set(degrees_of(links[links.layer == "class"], 90)) == {9}
    with pytest.raises(eg.InputError, match="population must stay 90"):
        branch.switch(scenario.set(**{"world.population": 91}))
