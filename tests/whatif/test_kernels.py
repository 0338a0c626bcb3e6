"""The compiled evaluator against the Python one, and the vectorised draws against their laws."""

import contextlib

import numpy as np
import pytest
from helpers import picked
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from epigrid.errors import InputError
from epigrid.kernels.compiling import kernel
from epigrid.kernels.draws import BATCH, binomials, log_mass_over_mode
from epigrid.kernels.random import run_keys
from epigrid.kernels.vectors import WIDTH, get, put, splat
from epigrid.model.evaluator import COUNTS, evaluate
from epigrid.model.expression import parse, tree_of
from epigrid.model.program import ON_COUNTS, Node, Program

NUMBERS = st.sampled_from([0.0, 1.0, 2.0, 0.5, 7.0]) | st.floats(-50, 50).map(lambda value: round(value, 3))
OPERATORS = st.sampled_from(["+", "-", "*", "/", "//", "%", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"])
FUNCTIONS = st.sampled_from(["abs", "exp", "log", "sqrt", "sin", "cos", "floor", "-", "not "])


@st.composite
def expressions(draw, depth=3):
    forms = [f"({{}} {draw(OPERATORS)} {{}})"] * 3 + [f"({draw(FUNCTIONS)}({{}}))"] * 2
    form = draw(st.sampled_from([*forms, "min({}, {}, {})", "max({}, {})", "({} < {} <= {})", None]))
    if not (depth and form):
        return draw(st.sampled_from(["a", "b", "fixed", f"({draw(NUMBERS)})"]))
    return form.format(*(draw(expressions(depth - 1)) for _ in range(form.count("{}"))))


@settings(max_examples=300)
@given(expressions(), st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=11), NUMBERS)
def test_the_compiled_evaluator_equals_the_python_one(text, lanes, fixed):
    expected = {}
    for lane, (a, b) in enumerate(lanes):
        with contextlib.suppress(InputError):  # it has no value there
            expected[lane] = parse(text)({"a": a, "b": b, "fixed": fixed})
    assume(expected)
    program = Program(COUNTS + 2)
    names = {"a": Node(program, COUNTS, ON_COUNTS), "b": Node(program, COUNTS + 1, ON_COUNTS), "fixed": fixed}
    result = program.register(program.compile(tree_of(text), names))
    memory, (code, _) = np.repeat(program.initial()[:, None], 16, axis=1), program.assemble()
    memory[COUNTS : COUNTS + 2, : len(lanes)] = np.transpose(lanes)
    evaluate(code, 0, len(code), program.curves, memory, len(lanes), 1)
    assert memory[result, list(expected)].tolist() == list(expected.values())


def assert_law(drawn, law):
    """By chi-square tests: on about twenty classes of equal chance, and on classes of equal width, for the tails."""
    assert_classes(drawn, law, np.unique(law.ppf(np.linspace(0.02, 0.98, 20))))
    edges = np.unique(np.floor(law.mean() + np.linspace(-4, 4, 41) * law.std()))
    assert_classes(drawn, law, edges[np.minimum(law.cdf(edges), law.sf(edges)) * drawn.size > 8])


def assert_classes(drawn, law, edges):
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * drawn.size
    found = np.bincount(np.searchsorted(edges, drawn), minlength=expected.size)
    assert not found[expected == 0].any() and stats.chisquare(found[expected > 0], expected[expected > 0]).pvalue > 1e-4


def drawn(people, chances, seed=1):
    keys, found = run_keys(seed, np.arange(people.size)), np.zeros(people.size)
    for first in range(0, people.size, BATCH):
        binomials(people[first:], chances[first:], keys[first:], 7, found[first:], BATCH)
    return found


@pytest.mark.parametrize(
    ("people", "chance"),
    [(1, 0.3), (5, 0.9), (40, 0.39), (40, 0.5), (70, 0.35), (1000, 0.02), (10**5, 1e-6), (10**5, 0.7), (10**12, 1e-3),
     (31, 0.5), (32, 0.5), (100, 0.17), (1000, 0.97), (10**5, 0.2), (10**12, 3e-12), (10**12, 2e-11), (10**12, 0.4)],
)  # fmt: skip
def test_binomials_follow_their_law(people, chance):
    size = 1600 * BATCH
    assert_law(drawn(np.full(size, float(people)), np.full(size, chance)), stats.binom(people, chance))


@pytest.mark.parametrize(("people", "chance", "always"), [(0, 0.5, 0), (9, 0, 0), (9, 1, 9), (9, 1.5, 9)])
def test_certain_outcomes(people, chance, always):
    assert set(drawn(np.full(BATCH, float(people)), np.full(BATCH, float(chance)))) == {always}


@kernel
def fill_log_masses(ks, people, chance):
    for at in range(0, ks.size, WIDTH):
        put(ks, 0, at, log_mass_over_mode(get(ks, 0, at), splat(people), splat(chance)))


@pytest.mark.parametrize(("people", "chance"), [(40, 0.45), (300, 0.2), (10**5, 0.003), (10**5, 0.5), (10**9, 0.01)])
def test_the_acceptance_test_is_exact(people, chance):
    law = stats.binom(people, chance)
    ks = np.floor(law.mean() + np.linspace(-5, 5, 13 * WIDTH) * law.std())
    expected = law.pmf(ks) / law.pmf(int((people + 1) * chance))
    cut_off = (np.minimum(ks, people - ks) + 1) ** -9 / 1188  # the first term that Stirling's series leaves out
    fill_log_masses(ks, float(people), chance)
    assert (abs(np.exp(ks) / expected - 1) < 1e-8 + cut_off).all()


def test_a_draw_does_not_depend_on_its_neighbours():
    random = np.random.default_rng(1)
    people, chances = (
        np.floor(10 ** random.uniform(-1, 6, (2, BATCH))),
        random.choice([0, 1, 0.4, 0.01, 0.97], (2, BATCH)),
    )
    people[1, ::3], chances[1, ::3] = people[0, ::3], chances[0, ::3]
    one, other = map(drawn, people, chances)
    assert (one[::3] == other[::3]).all() and ((one >= 0) & (one <= people[0])).all()
    assert (one[chances[0] == 1] == people[0, chances[0] == 1]).all() and not one[chances[0] == 0].any()


@pytest.mark.parametrize(("urns", "wanted"), [([3, 0, 5], 4), ([40, 25, 1, 0, 90], 70), ([5000, 300, 20_000], 24_000)])
def test_samples_follow_the_hypergeometric_law(urns, wanted):
    taken = picked(np.tile(np.array(urns, float)[:, None], 20_000), wanted, 2)
    assert (taken.sum(axis=0) == wanted).all()
    for rows in ([0], [-1], [0, 1]):
        assert_law(taken[rows].sum(axis=0), stats.hypergeom(sum(urns), np.take(urns, rows).sum(), wanted))
