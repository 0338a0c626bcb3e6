import itertools

import numpy as np
from helpers import lattice, world_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from lattice_twin import KINDS, diseases, grids_of
from movement_twin import Country

import epigrid as eg

MIXING = st.sampled_from([0, 0.003, 0.3, 0.998, 1])
SEIS = {"S -> E": {"by": "I", "chance": 0.4}, "E -> I": {"days": 2}, "I -> S": {"days": 3}}


def assert_matches(scenario, cells, flows=(), seed=1, days=3):
    """Cell for cell; and each case in the tree is one of the twin's, from a neighbour who could infect it."""
    plain, traced = (eg.Simulation(scenario, seed, record=record) for record in ((), ("tree",)))
    world = world_of(scenario)
    assume(world.engine.clocks.sum() < 250)  # wider codes would compile every kernel again
    country, disease = Country(plain, scenario.world.mixing, cells, flows), world.disease
    possible = {}
    for _ in range(days):
        plain.advance(), traced.advance()
        for _ in range(world.clock.steps_per_row):
            before = [dict(twin.people) for twin in country.twins]
            infections = disease.resolve(0).infections
            country.change()
            for name, twin, old, numbers in zip(world.places, country.twins, before, country.numbers, strict=True):
                for cell, (state, _) in twin.people.items():
                    arrows = [a for a in infections if (a.source, a.target) == (old[cell][0], state)]
                    near = [other for other in twin.near[cell] if other in old]
                    sources = {numbers[other] for other in near if any(a.weights[old[other][0]] for a in arrows)}
                    sources |= {-1} if disease.makes_case(old[cell][0], state) else set()
                    possible[twin.clock.time(twin.steps), numbers[cell], name] = sources
            country.relocate()
        for simulation in (plain, traced):
            for grid, twin in zip(grids_of(simulation), country.twins, strict=True):
                np.testing.assert_array_equal(grid, twin.grid)
    result = traced.result()
    counted = [[np.count_nonzero(t.grid == state) for state in range(len(scenario.states))] for t in country.twins]
    for record in (result.record, plain.result().record):
        np.testing.assert_array_equal(record.counts[-1, :, 0], counted)
        np.testing.assert_array_equal(record.entries.sum(axis=(0, 2)), [twin.entries for twin in country.twins])
    tree = result.tables["tree"]
    assert len(tree) == result.record.cases.sum()
    for case in tree[tree.day > 0].itertuples():
        assert case.source in possible[case.day, case.target, case.place]


def with_still(keys, name):
    return keys | {"states": keys["states"] | {name: {"still": True}}}


@settings(max_examples=25)
@given(diseases(), st.integers(1, 9), st.integers(1, 12), KINDS, st.booleans(), MIXING, st.integers(0, 99))
def test_mixing_on_generated_lattices(keys, rows, columns, kind, wrap, mixing, seed):
    world = {"shape": [rows, columns], "neighbours": kind, "edges": "wrap" if wrap else "closed", "mixing": mixing}
    scenario = lattice(world=world | {"empty": 0.2 * (seed % 2)}, **with_still(keys, "B"))
    assert_matches(scenario, [rows * columns], seed=seed)


@settings(max_examples=25)
@given(
    diseases(),
    st.lists(st.integers(0, 50), min_size=2, max_size=4).filter(any),
    KINDS,
    MIXING,
    st.sampled_from([0, 0.1, 1]),
    st.integers(0, 99),
)
def test_generated_towns(keys, people, kind, mixing, travel, seed):
    empty = 0.25 * (seed % 2)
    world = eg.Cities(
        towns="t.csv", neighbours=kind, radius=1 + seed % 3 // 2, empty=empty, mixing=mixing, travel=travel
    )
    table = "id,population\n" + "".join(f"t{town},{count}\n" for town, count in enumerate(people))
    scenario = eg.loads(eg.Scenario(world=world, **with_still(keys, "B")).to_toml(), {"t.csv": table.encode()})
    flows = [travel * one * other / sum(people) for one, other in itertools.combinations(people, 2)]
    assert_matches(scenario, [int(count / (1 - empty) + 0.5) for count in people], flows, seed)


@settings(max_examples=1)
@given(st.just([66, 3, 20]))
def test_cities_that_share_scratch_leave_no_trace_in_one_another(sides):
    scenario = eg.Scenario(disease=SEIS, world=eg.Cities(sides=sides), start={"I": {"share": 0.5}})
    assert_matches(scenario, [side**2 for side in sides], days=1)
