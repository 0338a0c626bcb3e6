import numpy as np
import pytest
import xarray as xr
from helpers import SIR, lattice

import epigrid as eg
from epigrid.running.simulation import build_world


def test_threads_do_not_change_a_run():
    scenario = eg.load("lattice-seitm").set(**{"world.shape": [900, 900], "start.I": 4000})
    simulations = [eg.Simulation(scenario, seed=3, threads=threads) for threads in (1, 2, 3)]
    assert [build_world(scenario, threads).engine.threaded for threads in (1, 2, 3)] == [False, True, True]
    for simulation in simulations:
        simulation.advance(40)
        np.testing.assert_array_equal(simulation.grid, simulations[0].grid)
        xr.testing.assert_equal(simulation.result().new, simulations[0].result().new)


def test_threads_stop_together_when_the_infection_is_gone():
    scenario = eg.load("percolation").set(p=0.2, **{"world.shape": [800, 800], "start.I": 20})
    assert eg.run(scenario, 3, 1, threads=2).to_pandas().equals(eg.run(scenario, 3, 1, threads=1).to_pandas())


def test_run_k_is_the_same_in_any_ensemble():
    many = eg.run("one-day-sird", 300, seed=5, threads=2).to_pandas()
    assert many.equals(eg.run("one-day-sird", 300, seed=5, threads=1).to_pandas())
    for first, runs in ((0, 1), (0, 7), (211, 1)):
        few = eg.run("one-day-sird", runs, seed=5, first_run=first).to_pandas()
        assert few.equals(many[many.run.between(first, first + runs - 1)].reset_index(drop=True))
    assert not many.equals(eg.run("one-day-sird", 300, seed=6).to_pandas())


def test_pauses_do_not_change_a_run():
    simulation = eg.Simulation("quarantine", seed=2)
    for days in (1, 0, 30, 169):
        simulation.advance(days)
    assert simulation.finished
    assert simulation.result().to_pandas().equals(eg.run("quarantine", seed=2).to_pandas())


def test_the_order_of_keys_changes_only_the_columns():
    scenario = eg.load("quarantine")
    data = scenario.written()
    backwards = scenario.replace(**{key: dict(reversed(data[key].items())) for key in ("disease", "start", "states")})
    assert backwards.states != scenario.states
    xr.testing.assert_equal(
        eg.run(backwards, seed=1).counts.sortby("state"), eg.run(scenario, seed=1).counts.sortby("state")
    )


def test_an_arrow_that_nobody_takes_changes_nothing():
    more = lattice(SIR | {"S -> A": {"chance": 0}, "A -> R": {"days": 400}}, {"I": 3, "A": 0}, days=30)
    xr.testing.assert_equal(eg.run(more, seed=1).counts.sel(state=list("SIR")), eg.run(lattice(days=30), seed=1).counts)


def test_a_run_ends_when_the_hospital_is_empty_and_the_array_repeats_its_last_row():
    disease = {"S -> I": {"by": "I", "chance": 0}, "I -> H": {"days": 2}, "H -> R": {"chance": 0.3}}
    result = eg.run(lattice(disease), 20, seed=1)
    summary, table = result.summary(), result.to_pandas()
    assert set(summary.days) == {2}
    assert (summary[["R", "peak", "peak_day"]] == [3, 3, 0]).all(axis=None)
    assert (table.groupby("run").H.agg(lambda beds: beds.iloc[-2]) > 0).all()
    assert table.groupby("run").size().nunique() > 1
    assert (result.counts.isel(day=-1) == [141, 0, 0, 3]).all()
    assert (result.new.sum("day") == [0, 0, 3, 3]).all()


def test_attack_counts_the_start_and_reinfections():
    result = eg.run(eg.load("tiny-sis").set(side=4, p1=0.5), seed=1)
    assert result.summary().attack[0] == (1 + result.new.sel(state="I").sum()) / 16 > 1


@pytest.mark.parametrize("runs", [1, 3])
def test_a_run_that_never_ends_stops_and_says_so(runs):
    with pytest.warns(eg.EpigridWarning, match="10,000 days"):
        result = eg.run(lattice({"S -> I": {"by": "I", "chance": 0.5}}), runs, seed=1)
    assert set(result.summary().days) == {10_000}


@pytest.mark.parametrize("runs", [1, 3])
def test_nobody_ill_gives_day_zero_alone(runs):
    assert eg.run(lattice(start={}), runs).to_pandas().day.tolist() == [0] * runs


@pytest.mark.parametrize(("step", "days"), [("1 / 3", [0, 1, 2, 3, 4, 5]), (2.5, [0, 2.5, 5])])
def test_rows_are_whole_days_or_longer_steps(step, days):
    scenario = lattice({"A -> B": {"rate": 0.5}}, {}, step=step, days=5, start_date="2020-02-27")
    table = eg.run(scenario, 2, seed=1).to_pandas().query("run == 1")
    assert table.day.tolist() == days
    assert str(table.date.iloc[-1].date()) == "2020-03-03"
    assert table.new_B.cumsum().equals(table.B)


def test_an_r0_may_fall_as_far_as_it_likes():
    disease = {"S -> I": {"by": "I", "r0": "3 * exp(-10 * day)"}, "I -> R": {"days": 20}}
    assert eg.run(lattice(disease, days=6), seed=1).new.sel(day=slice(3, 6)).sum() == 0
    with pytest.raises(eg.InputError, match="never ends"):
        eg.run(lattice({"S -> I": {"by": "I", "r0": 1e-6}}, days=1))


def test_progress_can_cancel():
    def cancel(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eg.run("torus-sir", 10**6, seed=1, progress=cancel)
