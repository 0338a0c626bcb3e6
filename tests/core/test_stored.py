"""Files written by released formats. They are never made again: each later release must open them as they are."""

import json
import shutil
from pathlib import Path

import pytest

import epigrid as eg

STORED = Path(__file__).parents[1] / "stored"
EXPECTED = json.loads((STORED / "expected.json").read_text("utf-8"))


def test_scenario_format_1():
    scenario = eg.load(STORED / "scenario-1.toml")
    assert (scenario.states, scenario.values) == (("S", "I", "R", "V"), {"p": 0.2, "ill": 3})
    assert [policy.name for policy in scenario.policy] == ["shut", "doses"]
    assert eg.run(scenario, seed=1).array("counts", by_place=True, by_group=True).shape == (1, 9, 2, 2, 4)


def test_result_format_1():
    result = eg.open_result(STORED / "result-1.nc")
    assert (result.scenario, result.seed) == (eg.load(STORED / "scenario-1.toml"), 1)
    assert result.summary().values.tolist() == EXPECTED["summary"]
    assert result.policy_table().moved.sum() == result.counts.isel(day=-1).sel(state="V").sum() > 0
    assert len(result.tables["tree"]) == result.array("infections").sum()
    assert list(result.to_pandas(by_place=True, by_group=True))[:5] == ["run", "day", "date", "place", "group"]


@pytest.mark.parametrize("name", EXPECTED["simulations"])
def test_simulation_format_1(name):
    simulation, counts = eg.Simulation.restore(STORED / f"{name}-1.sim"), EXPECTED["simulations"][name]
    assert (simulation.day, simulation.counts) == (4, counts)
    simulation.finish()
    assert simulation.day == 8
    assert sum(simulation.counts.values()) == pytest.approx(sum(counts.values()))
    assert simulation.counts["V"] == pytest.approx(counts["V"] + 4)


GOVERNED = json.loads((STORED / "0.1.0" / "expected.json").read_text("utf-8"))
SPELLS = {("shut", 3, 7), ("late", 7, 9), ("doses", 0, 12)}  # at the pause on day 5, one is active and one pending


def spells_of(result):
    return {tuple(spell) for spell in result.policy_table().iloc[:, [1, 3, 4]].values.tolist()}


@pytest.mark.parametrize("name", GOVERNED)
def test_a_result_of_each_world_and_method_opens(name):
    result, expected = eg.open_result(STORED / "0.1.0" / f"{name}.nc"), GOVERNED[name]
    summary = result.summary().iloc[0]
    assert (result.release, result.groups, spells_of(result)) == ("0.1.0", ("old", "others"), SPELLS)
    assert summary[list(expected["final"])].to_dict() == pytest.approx(expected["final"], rel=1e-12)
    assert summary.attack == pytest.approx(expected["attack"], rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*too long for method")
@pytest.mark.parametrize("name", GOVERNED)
def test_a_paused_run_of_each_world_and_method_goes_on(name):
    simulation, expected = eg.Simulation.restore(STORED / "0.1.0" / f"{name}.sim"), GOVERNED[name]
    assert (simulation.day, simulation.counts) == (5, expected["paused"])
    simulation.finish()
    result, stored = simulation.result(), eg.open_result(STORED / "0.1.0" / f"{name}.nc")
    assert (simulation.day, spells_of(result)) == (12, SPELLS) and set(result.tables) >= set(stored.tables)
    assert (result.counts[:, :6] == stored.counts[:, :6]).all()
    assert sum(simulation.counts.values()) == pytest.approx(sum(expected["paused"].values()))
    assert simulation.counts["V"] == pytest.approx(12)
    if not result.random and result.clock.step == 1:  # with shorter steps, 0.1.0 moved people before the day's end
        assert simulation.counts == pytest.approx(expected["final"], rel=1e-6)


def test_a_half_done_sweep_goes_on(tmp_path, caplog):
    shutil.copy(STORED / "0.1.0" / "half.csv.sweep", tmp_path)
    arguments = STORED / "0.1.0" / "sweep.toml", {"stay": [2, 3, 4, 5]}, 4, 1
    with pytest.warns(eg.EpigridWarning, match="first 8 runs are from epigrid 0.1.0"):
        resumed = eg.sweep(*arguments, out=tmp_path / "half.csv").attack
    fresh = eg.sweep(*arguments).attack
    assert "8 of the 16 runs; going on" in caplog.text and len((tmp_path / "half.csv").read_text().splitlines()) == 17
    assert (resumed[2:] == fresh[2:]).all() and (resumed[:2] > 0).all()
    assert (eg.sweep(*arguments, out=tmp_path / "half.csv").attack == resumed).all()


def test_a_switched_run_of_format_2_goes_on_with_its_first_scale():
    simulation = eg.Simulation.restore(STORED / "0.2.0" / "switched.sim")
    assert (simulation.day, simulation.scenario.values["school"]) == (20, 6)
    simulation.finish()
    by_policy = simulation.scenario.set(school=12).replace(policy={"when": "day >= 20", "set": {"school": 6}})
    assert simulation.counts["R"] == pytest.approx(eg.run(by_policy).summary().R[0], rel=1e-7)


NEWER = json.loads((STORED / "0.2.0" / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("name", NEWER)
def test_a_network_and_open_patches_with_hosts_open_and_go_on(name):
    stored, expected = eg.open_result(STORED / "0.2.0" / f"{name}.nc"), NEWER[name]
    assert stored.summary().iloc[0][list(expected["final"])].to_dict() == pytest.approx(expected["final"], rel=1e-12)
    simulation = eg.Simulation.restore(STORED / "0.2.0" / f"{name}.sim")
    assert (simulation.day, simulation.counts) == (5, expected["paused"])
    simulation.finish()
    result = simulation.result()
    assert (simulation.day, spells_of(result), set(result.tables)) == (12, spells_of(stored), set(stored.tables))
    assert (result.counts[:, :6] == stored.counts[:, :6]).all()
    if not result.random:
        assert (result.array(by_place=True) - stored.array(by_place=True)).pipe(abs).max() < 1e-6


def test_a_stored_network_keeps_its_links_and_those_who_were_traced():
    stored, simulation = (
        eg.open_result(STORED / "0.2.0/network.nc"),
        eg.Simulation.restore(STORED / "0.2.0/network.sim"),
    )
    simulation.advance(1)  # those found on day 4 are due, and nothing else moves anyone from S to V
    assert simulation.counts["V"] > NEWER["network"]["paused"]["V"]
    before, after = (each.tables["links"].query("layer != 'town'").fillna(-1) for each in (stored, simulation.result()))
    assert before.values.tolist() == after.values.tolist() and set(before.layer) == {"club", "home", "party"}
