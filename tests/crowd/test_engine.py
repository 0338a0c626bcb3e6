"""The crowd in the shared loop: its start, its step table, and when it needs Python."""

import numpy as np
import pandas as pd
import pytest
from crowd_venues import box, venue
from helpers import assert_share

import epigrid as eg
from epigrid.engines.walkers.engine import WalkerEngine

ROOM, HALVES = box(0, 0, 20, 10), {"west": box(0, 0, 10, 10), "east": box(10, 0, 20, 10)}


def at_minute_0(scenario, run=0):
    return eg.Simulation(scenario, seed=1, run=run, record=["exposure", "tracks", "tree"]).result().tables


def test_the_start_passes_over_walkers_with_states_of_their_own_and_groups_do_not():
    walkers = [{"people": 40, "states": {"R": 0.25}}, {"people": 20}]
    start, top = {"I": {"share": 0.5}, "E": 10}, {"groups": {"masks": {"share": 0.9}}}
    tables = at_minute_0(venue(ROOM, {}, walkers, start=start, top=top))
    people = tables["exposure"]
    assert people.groupby(["walkers", "state"]).size().to_dict() == {
        (1, "R"): 10,
        (1, "S"): 30,
        (2, "E"): 10,
        (2, "I"): 10,
    }
    assert (people.group == "masks").sum() == 54
    assert sorted(tables["tree"].target) == list(range(40, 60))


def test_lines_that_name_an_area_take_their_people_first():
    walkers = [{"people": 10, "from": name} for name in HALVES]
    scenario = venue(ROOM, HALVES, walkers, start={"I": {"count": 10, "place": "west"}, "E": {"share": 0.5}})
    assert at_minute_0(scenario)["exposure"].state.tolist() == ["I"] * 10 + ["E"] * 10
    with pytest.raises(eg.InputError, match="1 more people than there is room for"):
        eg.run(scenario.replace(start={"I": {"count": 10, "place": "west"}, "E": 11}))


def test_everyone_is_as_likely_to_start_infected():
    simulation, infected = eg.Simulation(venue(ROOM, {}, {"people": 5}, start={"I": 2}), seed=1), np.zeros(5)
    for run in range(300):
        simulation.reset(run)
        infected += simulation.picture().state == simulation.scenario.states.index("I")
    for count in infected:
        assert_share(count, 300, 0.4)


def test_stays_of_hours_end_on_time_beside_stays_of_years():
    disease = {"E -> I": {"days": "600 / 1440"}, "I -> R": {"days": "0.5 / 1440"}, "R -> S": {"days": 1000}}
    new = eg.run(venue(ROOM, {}, {"people": 3}, disease, {"E": "rest"}, minutes=700), seed=1).new[0]
    assert [np.flatnonzero(new.sel(state=state)).tolist() for state in "IRS"] == [[600], [601], []]


def test_a_daily_chance_is_a_rate_that_competes_and_follows_policies():
    disease = {"E -> I": {"chance": "p"}, "E -> R": {"chance": 0.25}}
    top = {"parameters": {"p": 0}, "policy": {"when": "minute >= 720", "set": {"p": 0.75}}}
    walkers = [{"people": 999, "from": "hall", "to": "hall"}, {"people": 1}]  # those who have left are still counted
    hall = box(0, 0, 40, 40)
    result = eg.run(venue(hall, {"hall": hall}, walkers, disease, top=top, minutes=1440), seed=1)
    assert result.counts.sel(state="I")[0, 720] == 0
    assert_share(result.summary().E[0], 1000, np.exp(-0.625))
    assert_share(result.summary().I[0], 1000, np.exp(-0.125) * 0.75 * -np.expm1(-0.5))


@pytest.fixture
def shop():
    walkers = {"people": 9, "rate": 9, "until": 2, "from": "west", "stops": {"at": "east", "stay": 9}, "to": "west"}
    policies = [
        {"when": "minute >= 5", "set": {"apart": 1}},
        {"when": "I > 0", "scale": {"transmission": "1 + minute"}, "move": {"from": "S", "to": "R", "count": 1}},
    ]
    top = {"parameters": {"apart": 0}, "policy": policies}
    return venue(ROOM, HALVES, walkers, start={"I": {"share": 0.3}}, top=top, minutes=8, keep="apart")


def test_python_is_asked_only_for_arrivals_and_new_rules(shop, monkeypatch):
    minutes, answer = [], WalkerEngine.help
    monkeypatch.setattr(WalkerEngine, "help", lambda engine: (minutes.append(engine.step), answer(engine)))
    eg.run(shop, seed=1)
    assert minutes == [0, 1, 5]


def test_a_run_that_is_interrupted_within_a_minute_goes_on_from_there(shop):
    def interrupt(part, picture):
        if picture.second == 80:
            raise KeyboardInterrupt

    simulation = eg.Simulation(shop, seed=1)
    with pytest.raises(KeyboardInterrupt):
        simulation.advance(3, interrupt)
    simulation.finish()
    pd.testing.assert_frame_equal(simulation.result().summary(), eg.run(shop, seed=1).summary(), check_exact=True)
