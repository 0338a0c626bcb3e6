"""Open lattices and cities against their slow twin, cell for cell."""

import itertools

import numpy as np
import pytest
from helpers import lattice, world_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from lattice_twin import KINDS, diseases
from movement_twin import Country
from turnover_twin import OpenTwin, people_of

import epigrid as eg

pytestmark = pytest.mark.filterwarnings("ignore:Some births found no empty cell")
RATES = st.sampled_from([0.003, 0.1, 0.7]).map(lambda rate: {"rate": rate})
VITAL = st.dictionaries(
    st.sampled_from(["-> A", "-> B", "* ->", "A ->", "B ->", "* -> A", "* -> B"]), RATES, max_size=4
)
AGES = {
    "young": {"share": 0.5, "born": 0.7, "becomes": {"adult": 0.2, "old": 0.1}},
    "adult": {"share": 0.3, "born": 0, "becomes": {"old": 0.3}},
    "old": {"share": 0.2},
}


def assert_matches(scenario, cells, flows=(), seed=1, days=4):
    simulation = eg.Simulation(scenario, seed)
    country = Country(simulation, scenario.world.mixing, cells, flows, OpenTwin)
    for twin, own in zip(country.twins, country.cells, strict=True):
        twin.cells = own
    for _ in range(days):
        simulation.advance()
        for _ in range(twin.clock.steps_per_row):
            country.change()
            country.relocate()
        for place, twin in enumerate(country.twins):
            assert people_of(simulation, place) == {cell: state for cell, (state, _) in twin.people.items()}
    record, disease = simulation.result().record, twin.disease
    order = np.argsort(disease.column_of.reshape(disease.copies, -1), axis=1)
    order += np.arange(disease.copies)[:, None] * len(disease.names)
    for place, twin in enumerate(country.twins):
        counts = np.bincount([state for state, _ in twin.people.values()], minlength=disease.size)
        np.testing.assert_array_equal(record.counts[-1, place], counts[order])
        np.testing.assert_array_equal(record.entries[:, place].sum(axis=(0, 1)), twin.entries)
        for kept, own in [(record.births, twin.births), (record.departures, twin.departures)] if disease.vital else ():
            assert kept[:, place].sum(axis=0).tolist() == [[own[state] for state in group] for group in order]


def opened(keys, vital, ages, world):
    scenario = eg.Scenario(**keys | {"disease": keys["disease"] | vital, "groups": AGES if ages else {}}, world=world)
    assume(world_of(scenario).engine.clocks.sum() < 250)  # wider codes would compile every kernel again
    return scenario


@settings(max_examples=40)
@given(diseases(), VITAL, st.integers(1, 9), st.integers(1, 12), KINDS, st.booleans(), st.integers(0, 99))
def test_generated_lattices(keys, vital, rows, columns, kind, wrap, seed):
    world = eg.Lattice(
        shape=(rows, columns),
        neighbours=kind,
        edges="wrap" if wrap else "closed",
        empty=0.3 * (seed % 2),
        mixing=0.3 * (seed % 5 == 0),
    )
    assert_matches(opened(keys, vital, seed % 3 == 0 or not vital, world), [rows * columns], seed=seed)


@settings(max_examples=15)
@given(diseases(), VITAL, st.lists(st.integers(0, 50), min_size=2, max_size=3).filter(any), st.integers(0, 99))
def test_generated_towns(keys, vital, people, seed):
    empty = 0.25 * (seed % 2)
    world = eg.Cities(towns=people, empty=empty, mixing=0.3 * (seed % 5 < 2), travel=0.2)
    flows = [0.2 * one * other / sum(people) for one, other in itertools.combinations(people, 2)]
    cells = [int(count / (1 - empty) + 0.5) for count in people]
    assert_matches(opened(keys, vital, seed % 3 == 0 or not vital, world), cells, flows, seed)


@pytest.mark.parametrize(
    ("vital", "empty"),
    [
        ({"* -> I": {"rate": 0.001}}, 0),
        ({"-> I": {"count": 3}, "* ->": {"rate": 0.003}, "I ->": {"rate": 0.3}}, 0),
        ({"-> I": {"count": "3 - I / N"}}, 0.3),
    ],
)
def test_the_newborn_and_the_aged_wake_their_blocks(vital, empty):
    disease = {"S -> I": {"by": "I", "chance": 0.3}, "I -> R": {"days": 2}, "S -> R": {"rate": "jab"}} | vital
    groups = {"young": {"share": 1, "becomes": {"old": 0.001}}, "old": {"share": 0, "set": {"jab": 0.5}}}
    keys = {"groups": groups, "parameters": {"jab": 0}, "days": 9}
    assert_matches(lattice(disease, {"S": "rest"}, {"shape": [11, 400], "empty": empty}, **keys), [4400])
