import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epigrid as eg
from epigrid.inference.forecast.backtest import flat_baseline
from epigrid.inference.forecast.method import predict, refusal
from epigrid.inference.hub_table import LEVELS
from epigrid.inference.scores import covered, weighted_interval_score

MEDIAN = 11


def table_of(series, step="7D", start="2021-01-02"):
    frames = (
        pd.DataFrame({"date": pd.date_range(start, periods=len(row), freq=step), "place": name, "n": row})
        for name, row in series.items()
    )
    return pd.concat(frames, ignore_index=True)


def quietly(*arguments, **keys):
    with warnings.catch_warnings(action="ignore", category=eg.EpigridWarning):
        return eg.forecast(*arguments, **keys)


def waves(places, periods, length=52.18, seed=1):
    random = np.random.default_rng(seed)
    means = random.uniform(30, 300, (places, 1)) * np.exp(1.5 * np.sin(2 * np.pi * np.arange(periods) / length))
    return random.poisson(means).astype(float)


def test_from_the_hubs_file_to_its_table_in_one_command(shared, cli):
    hub = shared / "data/forecasts"
    cli("forecast", hub / "vintages/target-hospital-admissions_2025-02-22.csv.gz", "--by", "location", "--out", "f.csv")
    table, final, theirs = (
        pd.read_csv(path, dtype={"location": str})
        for path in ("f.csv", hub / "flusight_final_counts.csv", hub / "flusight_scores.csv")
    )
    assert len(table) == 53 * 4 * 23 and table.value.dtype == int and set(table.reference_date) == {"2025-03-01"}
    assert table.target_end_date[::23][:4].tolist() == ["2025-03-01", "2025-03-08", "2025-03-15", "2025-03-22"]
    rows = table[table.location != "US"].rename(columns={"target_end_date": "date", "value": "ours"}).merge(final)
    score = weighted_interval_score(rows.ours.to_numpy().reshape(-1, 23), rows.value.to_numpy()[::23]).mean()
    assert score < 0.75 * theirs[theirs.reference_date == "2025-03-01"].baseline.mean()


@pytest.mark.parametrize("mean", [2, 20, 2000])
@pytest.mark.parametrize("length", [1, 7])
def test_steady_counts_are_forecast_nearly_as_well_as_by_their_true_law(mean, length):
    counts = np.random.default_rng(mean).poisson(mean, (100, 74)).astype(float)
    quantiles, later = predict(counts[:, :70], length, 4, 0, True), counts[:, 70:]
    best = weighted_interval_score(stats.poisson.ppf(LEVELS, mean), later).mean()
    assert weighted_interval_score(quantiles, later).mean() < 1.3 * best
    assert covered(quantiles, later, 0.95).mean() > 0.9


def test_growth_goes_on_but_slows():
    medians = predict(np.rint([1000 * 1.3 ** np.arange(8)]), 7, 6, 0, True)[0, :, MEDIAN]
    growth = medians / np.r_[1000 * 1.3**7, medians[:-1]]
    assert 1.1 < growth[0] < 1.35 and (np.diff(growth) < 0).all()


def test_past_years_foretell_a_turn():
    weeks = np.arange(213)
    counts = np.rint([200 + 2000 * np.exp(-0.5 * ((weeks % 52.18 - 26) / 2) ** 2)])
    with_years, without = (predict(counts[:, start:178], 7, 4, 0, True)[0, 3, MEDIAN] for start in (0, 165))
    assert without * 1.5 < with_years < counts[0, 181]


def test_a_noisy_series_borrows_the_trend_of_the_others():
    small = [9, 11, 8, 10, 12, 9, 10, 10]
    beside = [np.r_[[small], np.rint([500 * factor ** np.arange(8)] * 5)] for factor in (0.8, 1.25)]
    falling, rising = (predict(counts, 7, 2, 0, True)[0, 0, MEDIAN] for counts in beside)
    assert falling < rising


def test_daily_counts_keep_their_weekdays():
    pattern = np.array([1.6, 1.2, 1.2, 1.2, 1.2, 0.6, 0.0])
    counts = np.random.default_rng(1).poisson(1000 * np.resize(pattern, 59)).astype(float)
    counts[-6] = np.nan
    found = quietly(table_of({"a": counts}, "D"), ahead=9, late=0)
    assert found.quantiles[0, :, MEDIAN] == pytest.approx(1000 * np.resize(pattern, 68)[59:], rel=0.08, abs=2)
    assert str(found.dates[0]) == "2021-03-02"


def test_late_reports_are_added_to_the_last_period():
    counts = waves(3, 30)
    counts[:, -1] = [80, 160, 240]
    complete = np.c_[counts[:, :-1], [100, 200, 300]]
    np.testing.assert_array_equal(predict(counts, 7, 4, 0.2, True), predict(complete, 7, 4, 0, True))


def test_rates_are_forecast_alike_in_any_unit():
    rates = waves(1, 40)[0] + 0.5
    small, large = (quietly(table_of({"a": rates * unit})).quantiles for unit in (1e-4, 1))
    np.testing.assert_allclose(small * 1e4, large, rtol=1e-6)


@pytest.mark.parametrize(
    ("step", "start", "header", "dates"),
    [
        ("7D", "2024-01-01", "week_starting", ["2024-02-18", "2024-02-25"]),
        ("MS", "2023-08-01", "date", ["2024-02-29", "2024-03-31"]),
    ],
)
def test_a_target_is_dated_by_its_last_day(step, start, header, dates):
    table = table_of({"a": [50, 40, 60, 55, 45, 50]}, step, start).rename(columns={"date": header})
    assert eg.forecast(table, ahead=2).dates.astype(str).tolist() == dates


cell = st.one_of(st.just(np.nan), st.just(0), st.integers(0, 30), st.integers(0, 10**9))


@given(st.lists(st.lists(cell, min_size=1, max_size=30), min_size=1, max_size=3), st.sampled_from([1, 7, 365.25]))
def test_quantiles_are_finite_in_order_and_never_negative(rows, length):
    counts = np.array([np.resize(row, max(map(len, rows))) for row in rows], dtype=float)
    with warnings.catch_warnings(action="error"):
        quantiles = predict(counts, length, 5, 0.04, True)
    for row, found in zip(counts, quantiles, strict=True):
        if refusal(row, length):
            assert np.isnan(found).all()
        else:
            assert found.min() >= 0 and found.max() < 2**63 and (np.diff(found) >= 0).all()


def test_poor_series_get_a_wide_forecast_or_a_named_refusal(cli):
    good, gap = np.random.default_rng(4).poisson(200, 30).astype(float), [np.nan]
    series = {"good": good, "zeros": 0 * good, "stale": [*good[:27], *gap * 3], "short": [*gap * 27, *good[27:]]}
    series |= {"gappy": np.where(np.arange(30) % 3 == 2, good, np.nan), "two": [*gap * 28, 5, 6], "ended": good[:9]}
    series |= {"partial": [*good[:29], 9], "=$x^$": good}
    table_of(series).to_csv("a.csv", index=False)
    done = cli("forecast", "a.csv", "--by", "place", "--json", "--out", "f.csv", "--out", "f.svg", "--late", 0)
    found = json.loads(done.stdout)
    assert found["refused"] == {
        "ended": "place ended has no value in the last 21 periods.",
        "two": "place two has fewer than 3 values.",
    }
    assert "stale: the latest counts are missing" in done.stderr and "partial: the latest counts are far" in done.stderr
    width = {name: rows[0][-2] - rows[0][1] for name, rows in found["quantiles"].items()}
    assert width["zeros"] >= 1 and found["quantiles"]["zeros"][0][MEDIAN] == 0
    assert width["stale"] > width["good"] and width["short"] > width["good"]
    assert 150 < found["quantiles"]["gappy"][0][MEDIAN] < 250
    assert "'=$x^$" in set(pd.read_csv("f.csv").place)


@pytest.mark.parametrize(("step", "ahead"), [("7D", 4), ("D", 10)])
def test_a_backtest_sees_nothing_later(step, ahead):
    table = table_of(dict(zip("ab", waves(2, 60), strict=True)), step)
    scores = quietly(table, by="place", ahead=ahead, backtest=True, rounds=5).backtest.scores
    first = scores[scores.reference_date == scores.reference_date.min()]
    cut = table[table.date < first.reference_date.min()]
    quantiles = quietly(cut, by="place", ahead=ahead, late=0).quantiles.reshape(-1, 23)
    observed = table.drop(cut.index).groupby("place").head(ahead).n.to_numpy()
    assert scores.reference_date.nunique() == 5 and first.observed.tolist() == observed.tolist()
    assert first.wis.tolist() == pytest.approx(weighted_interval_score(quantiles, observed))


def test_the_backtest_beats_the_baseline_on_waves_of_any_length(cli):
    table_of(dict(zip("abcd", waves(4, 70, length=31), strict=True))).to_csv("a.csv", index=False)
    flags = ["forecast", "a.csv", "--by", "place", "--backtest", "--rounds"]
    found = json.loads(cli(*flags, 20, "--scores", "s.csv", "--json").stdout)["backtest"]
    scores = pd.read_csv("s.csv")
    assert found["ratio"] == pytest.approx(scores.wis.sum() / scores.baseline.sum())
    assert found["ratio"] < 0.75 and found["coverage_95"] > 0.85 and found["rounds"] == 20
    assert "flat baseline" in cli(*flags, 1).output


def test_the_baseline_is_a_random_walk():
    walk = 1e4 + np.random.default_rng(5).normal(0, 10, 20_000).cumsum()
    quantiles = flat_baseline(walk[None], 4)[0]
    assert quantiles[:, MEDIAN] == pytest.approx(walk[-1])
    error = np.sqrt(0.1 * 0.9 / 2000) / stats.norm.pdf(stats.norm.ppf(0.9))
    assert (quantiles[:, -4] - walk[-1]) / (10 * np.sqrt([1, 2, 3, 4])) == pytest.approx(1.2816, abs=4 * error)


def test_the_fan_chart_shows_the_forecast():
    found = eg.forecast(table_of({"a": waves(1, 30)[0]}))
    reported, median = eg.plot(found).axes[0].lines
    assert median.get_ydata().tolist() == [reported.get_ydata()[-1], *found.quantiles[0, :, MEDIAN]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ahead 0", "1 or more"),
        ("--ahead 1000", "at most 52"),
        ("--late 10", "write 0.1"),
        ("--scores s.csv", "Add --backtest"),
        ("--until 2021-01-09", "fewer than 3 values"),
        ("--until 2021-01-16 --backtest", "a later one to score"),
        ("--out f.xlsx", "must end in"),
    ],
)
def test_refusals(cli, flags, message):
    table_of({"a": [5, 9, 7, 8]}).to_csv("a.csv", index=False)
    assert message in cli("forecast", "a.csv", *flags.split(), code=2).output


def test_a_backtest_does_not_know_of_a_weekend_before_monday_reports_it():
    table = table_of({"a": np.cumsum(waves(1, 58)[0])}, "D", "2021-01-01")  # to a Saturday
    table = table[(table.date.dt.day_of_week < 5) | (table.index == 57)]
    later = table.assign(n=table.n + 900 * (table.date > "2021-02-20"))
    first, second = (quietly(each, cumulative=True, backtest=True, rounds=1).backtest.scores for each in (table, later))
    assert str(first.reference_date[0].date()) == "2021-02-21"
    assert first["median"].tolist() == second["median"].tolist()


def test_a_series_that_missed_its_last_reports_is_no_surer_further_ahead():
    counts = np.random.default_rng(1).poisson(100, (6, 60)).astype(float)
    counts[0, -4:] = np.nan
    quantiles = predict(counts, 7, 4, 0, True)
    widths = quantiles[..., -2] - quantiles[..., 1]
    assert widths[0].min() > 0.9 * widths[0, 0] > widths[1:].max()
