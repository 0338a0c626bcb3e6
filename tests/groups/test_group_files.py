"""Scenarios whose groups and contact matrices come from files."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import lattice
from scipy.optimize import fsolve

import epigrid as eg
from epigrid.analysis.sweep.identity import digest
from epigrid.running.workers.payload import serialise
from epigrid.studio import sources
from epigrid.studio.actions import ActionLog

SIZES = np.array([3000, 5001, 2000])
HOME = np.array([[2, 3, 1], [3, 4, 1], [1, 1, 2]]) * 1000 / SIZES[:, None]
SCHOOL = np.diag([9.0, 1, 0])
FILES = {
    "data/ages.csv": b"age,people,stay\nyoung,3000,\nadult,5001,\n65+,2000,4\n",
    "home/m.csv": "\n".join(",".join(map(repr, row)) for row in HOME.tolist()).encode(),
    "school/m.csv": b",65+,adult,young\n65+,0,0,0\nadult,0,1,0\nyoung,0,0,9\n",
}
TEXT = """
groups = "data/ages.csv"
days = 1500
parameters = { term = 1, stay = 4 }
start = { I = 1e-4 }
world = { kind = "mixed" }
disease = { "S -> I" = { by = "I", r0 = 5 }, "I -> R" = { rate = "1 / stay" } }

[contacts]
home = "home/m.csv"
school = { file = "school/m.csv", weight = "0.5 * term" }
"""
AGES = eg.loads(TEXT, FILES)


def attack(result):
    return result.array(by_group=True).isel(run=0, day=-1).sel(state="R").values / SIZES


def final_size(term):
    """With the matrix scaled as it is in term time."""
    generation = 5 * (HOME + 0.5 * term * SCHOOL) / np.linalg.eigvals(HOME + 0.5 * SCHOOL).real.max()
    return pytest.approx(fsolve(lambda z: z - 1 + np.exp(-generation @ z), np.ones(3)), rel=1e-5)


@pytest.fixture
def folder(tmp_path):
    for name, data in (FILES | {"ages.toml": TEXT.encode()}).items():
        (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "study" / name).write_bytes(data)
    return tmp_path / "study"


def test_settings_add_up():
    result = eg.run(AGES)
    assert result.groups == ("young", "adult", "65+")
    assert attack(result) == final_size(1)


@pytest.mark.parametrize(
    ("policies", "term"),
    [
        ([{"scale": {"school": 0}}], 0),
        ([{"set": {"term": 0.4}}], 0.4),
        ([{"scale": {"school": 0.5}}, {"scale": {"school": 0.4}}], 0.2),
        ([{"scale": {"school": 0.5}, "family": "a"}, {"scale": {"school": 0.4}, "family": "a"}], 0.4),
    ],
)
def test_a_policy_changes_a_setting_and_not_the_scale(policies, term):
    assert attack(eg.run(AGES.replace(policy=policies))) == final_size(term)


def test_a_switch_keeps_the_scale_through_saving(tmp_path):
    sim = eg.Simulation(AGES)
    sim.advance(1)
    sim.switch(AGES.set(term=0))
    sim.save(tmp_path / "sim.zip")
    sim = eg.Simulation.restore(tmp_path / "sim.zip")
    sim.finish()
    assert attack(sim.result()) == final_size(0)
    assert "term" in AGES.live_parameters


def test_a_sweep_of_a_weight_scales_each_matrix():
    table = eg.sweep(AGES, {"term": [0, 2]}).to_dataframe()
    assert table.attack.tolist() == pytest.approx([eg.run(AGES.set(term=x)).summary().attack[0] for x in (0, 2)])


@pytest.mark.parametrize(
    "world",
    [
        {"kind": "mixed", "method": "stochastic"},
        {"kind": "mixed", "method": "gillespie"},
        {"kind": "lattice", "shape": [20, 20]},
        {"kind": "cities", "sides": [12, 12], "travel": 0.1},
        {"kind": "landscape", "map": "oo\noo", "terrain": {"o": {"people": 100}}},
    ],
    ids=lambda world: world.get("method", world["kind"]),
)
def test_closing_a_setting_is_the_same_as_setting_its_weight(world):
    disease = {"S -> I": {"by": "I", "rate": 1.0}, "I -> R": {"rate": "1 / stay"}}
    plain = AGES.replace(world=world, disease=disease, start={"I": 10}, days=10)
    closed, weighted = (
        plain.replace(policy={"when": "day >= 2", **how}) for how in ({"scale": {"school": 0}}, {"set": {"term": 0}})
    )
    closed, weighted, plain = (eg.run(each, 20, seed=1).summary().attack for each in (closed, weighted, plain))
    assert closed.tolist() == weighted.tolist()
    assert closed.mean() < plain.mean()


def test_each_group_has_its_size_and_its_own_columns():
    files = FILES | {"data/ages.csv": b"age,n,stay,catch\nyoung,3000,,0\nadult,5001,2,\n65+,2000,9,0.5\n"}
    scenario = eg.loads(TEXT, files).replace(world=eg.Mixed(method="stochastic"), start={"I": 7}, days=1)
    assert [(group.set, group.catch) for group in scenario.groups.values()] == [
        ({}, 0),
        ({"stay": 2}, 1),
        ({"stay": 9}, 0.5),
    ]
    assert (eg.run(scenario, 5, seed=1).array(by_group=True).sum("state").values == SIZES).all()
    assert eg.run(scenario.set(**{"world.population": 50})).counts.isel(day=0).sum() == 50


def test_a_column_says_who_is_born():
    files = FILES | {"data/ages.csv": b"age,n,born\nyoung,3000,1\nadult,5001,0\n65+,2000,0\n"}
    scenario = eg.loads(TEXT, files)
    scenario = scenario.replace(disease=scenario.written()["disease"] | {"-> S": {"count": 10}}, days=5)
    people = eg.run(scenario).array(by_group=True).isel(run=0, day=-1).sum("state")
    assert people.values == pytest.approx(np.add(SIZES, [50, 0, 0]))


def test_written_groups_are_sorted_and_matrices_follow_their_written_order():
    shares = dict(zip(("young", "adult", "65+"), (SIZES / SIZES.sum()).tolist(), strict=True))
    groups = {name: {"share": share} for name, share in shares.items()}
    contacts = {"home": HOME, "school": {"matrix": SCHOOL.tolist(), "weight": 0.5}}
    scenario = AGES.replace(groups=groups, contacts=contacts, world=eg.Mixed(population=10_001))
    result = eg.run(eg.loads(scenario.to_toml()))
    assert result.groups == ("65+", "adult", "young")
    assert result.array(by_group=True).isel(run=0, day=-1).sel(state="R").values[::-1] / SIZES == final_size(1)


def test_a_group_takes_its_row_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.csv").write_text(",young,old\nyoung,10,1\nold,4,3\n")
    scenario = eg.Scenario(
        days=200,
        disease={"S -> I": {"by": "I", "r0": 2}, "I -> R": {"days": 5}},
        groups={"young": {"share": 0.8, "contacts": "m.csv"}, "old": {"share": 0.2, "contacts": "m.csv"}},
        world=eg.Mixed(population=1000),
        start={"I": 1},
    )
    recovered = eg.run(scenario.packed()).array(by_group=True).isel(run=0, day=-1).sel(state="R")
    assert recovered.values == pytest.approx([124.1, 647.1], abs=0.05)


def test_the_files_travel(folder, tmp_path):
    scenario = eg.load(folder / "ages.toml").set(days=5)
    result, before = eg.run(scenario), digest(scenario)
    scenario.save(tmp_path / "linked.toml")
    copies = [eg.load(tmp_path / "linked.toml")]
    (folder / "school/m.csv").write_text("8,0,0\n0,1,0\n0,0,0\n")
    assert digest(eg.load(folder / "ages.toml").set(days=5)) != before == digest(scenario)
    shutil.rmtree(folder)
    result.save(tmp_path / "a.nc")
    scenario.packed().save(tmp_path / "copy.toml")
    opened = eg.open_result(tmp_path / "a.nc")
    assert opened.groups == result.groups
    copies += [opened.scenario, eg.load(tmp_path / "copy.toml"), pickle.loads(serialise(scenario, with_files=True))]
    for copy in copies:
        assert eg.run(copy).array(by_group=True).equals(result.array(by_group=True))


def test_an_output_cannot_replace_the_file_of_groups(folder, cli):
    assert "read by this command" in " ".join(
        cli("run", folder / "ages.toml", "--out", folder / "home/m.csv", code=2).output.split()
    )


def test_the_studio_takes_uploads_and_its_sliders_spare_a_column():
    uploaded = sources.read(TEXT, FILES, {"ages.csv": FILES["data/ages.csv"].replace(b"65+,2000,4", b"65+,2000,8")})
    actions = ActionLog(uploaded, [], "day")
    actions.values[0] = {"stay": 2}
    replayed = eg.loads(actions.scenario().to_toml(), uploaded.packed().files.packed).replace(
        disease={"I -> R": {"rate": "1 / stay"}}, start={"I": "rest"}, days=1
    )
    assert attack(eg.run(replayed)) == pytest.approx(1 - np.exp([-1 / 2, -1 / 2, -1 / 8]))
    with pytest.raises(eg.InputError, match='m.csv" did not come'):  # it might be either of two
        sources.read(TEXT, {}, {"ages.csv": FILES["data/ages.csv"], "m.csv": FILES["home/m.csv"]})


def test_a_matrix_that_does_not_fit_its_population_draws_a_warning():
    with pytest.warns(eg.EpigridWarning, match="home: the contact matrix looks transposed.*transpose = true"):
        AGES.replace(contacts={"home": HOME.T, "school": SCHOOL})
    with pytest.warns(eg.EpigridWarning, match='far from reciprocal.*"adult" has about 10 times as many.*"young"'):
        AGES.replace(contacts={"home": [[1, 1, 0], [6, 1, 0], [6, 0, 1]]})
    mended = AGES.set(**{"contacts.home": {"matrix": HOME.T, "transpose": True}})
    assert attack(eg.run(mended)) == final_size(1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"contacts": {"home": [[1, 2], [3, 4]]}}, r"\[contacts\] home: matrix must have 3 rows of 3"),
        ({"contacts": {"home": [[1, -2], [3, 4]]}}, "has -2 in row 1"),
        ({"contacts": {"home": {"weight": 1}}}, "one of file and matrix"),
        ({"contacts": {"home": {"matrix": HOME, "weight": -1}}}, "home: weight is -1"),
        ({"contacts": {"home": 0 * HOME}}, "no chain of infection"),
        ({"contacts": {"mixing": HOME}}, "another name"),
        ({"contacts": {"home": "gone.csv"}}, "gone.csv"),
        ({"groups": None}, "needs groups"),
        ({"groups": {"a": {"share": 1, "contacts": {"a": 1}}}}, "Keep one of them"),
        ({"groups": {"a": {"share": 0.5}}, "contacts": {"home": [[1]]}}, "must add up to 1"),
        ({"groups": {"a": {"share": 1}}, "contacts": None}, '"population" is missing'),
        ({"policy": {"scale": {"schol": 0}}}, 'key of scale "schol". Did you mean "school"'),
    ],
)
def test_bad_contacts_are_named(keys, words):
    with pytest.raises(eg.InputError, match=words):
        AGES.replace(**keys)


def test_a_lone_matrix_needs_no_setting():
    for written in ("home/m.csv", {"file": "home/m.csv"}):
        assert AGES.replace(contacts=written) == AGES.replace(contacts={"all": "home/m.csv"})


def test_r0_among_neighbours_with_many_groups():
    """Ill for one day, a case infects a neighbour with chance 1 − (1 − p)^m, where m is Cij / (scale · share)."""
    matrix = np.random.default_rng(1).lognormal(size=(25, 25))
    matrix += matrix.T
    matrix[:5, :5] = 0
    matrix[5:, 5:] += np.diag(np.arange(20.0))
    matrix *= 1 + 0.01 * np.tri(25)
    disease = {"S -> I": {"by": "I", "r0": 2}, "I -> R": {"days": 1}}
    groups = {f"{index:02}": {"share": 0.04} for index in range(25)}
    scenario = lattice(disease, groups=groups, contacts=matrix)
    world = scenario.world.build(scenario.setup())
    chance, meets = world.disease.resolve().infections[0].strength, 25 * matrix / np.linalg.eigvals(matrix).real.max()
    reached = world.disease.calibration.neighbours * (1 - (1 - chance) ** meets) / 25
    assert np.linalg.eigvals(reached).real.max() == pytest.approx(2, rel=1e-5)


def test_rounded_shares():
    def groups(first, **keys):
        shares = {"young": first, "adult": 0.617, "old": 0.167}
        return lattice(groups={name: {"share": share} for name, share in shares.items()}, **keys).compiled.groups

    with pytest.warns(eg.EpigridWarning, match="1.001, which looks like rounding"):
        assert groups(0.217).shares * 1001 == pytest.approx([617, 167, 217])
    with pytest.warns(eg.EpigridWarning, match="0.999, which looks like rounding"):
        assert groups(0.215, contacts={"all": np.eye(3)}).shares * 999 == pytest.approx([617, 167, 215])
    with pytest.warns(eg.EpigridWarning, match="only rounding, add 0.001"):
        assert groups(0.215).names[-1] == "others"
    assert groups(0.21).names[-1] == "others"
    with pytest.raises(eg.InputError, match="add up to 1.004"):
        groups(0.22)


def test_influenza_in_france(shared):
    france = eg.load(shared / "scenarios" / "france-ages.toml")
    result = eg.run(france)
    last = result.array(by_group=True).isel(run=0, day=-1)
    assert last.sum() == pytest.approx(64_933_400, rel=1e-12)
    assert result.summary().attack[0] == pytest.approx(0.619210, abs=1e-6)
    assert (last.sel(state="R") / last.sum("state")).sel(group=["2", "17"]).values == pytest.approx(
        [0.818646, 0.261628], abs=1e-6
    )
    assert eg.run(france.set(school_open=0)).summary().attack[0] == pytest.approx(0.407846, abs=1e-6)
    assert eg.run(france.set(doses=400_000)).summary().attack[0] == pytest.approx(0.423951, abs=1e-6)
