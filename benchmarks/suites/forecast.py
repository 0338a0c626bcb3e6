"""Forecasts scored against what happened: beside the FluSight hub's own, and by backtests on other public files."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epigrid as eg
from benchmarks.measure import Row, whole_command
from epigrid.inference.forecast.backtest import flat_baseline
from epigrid.inference.scores import covered, weighted_interval_score

DATA = Path(__file__).parents[3] / "shared" / "data"
HUB, CASES = DATA / "forecasts", DATA / "cases"
_ROUND = HUB / "vintages" / "target-hospital-admissions_2025-01-25.csv.gz"
_JHU = CASES / "time_series_covid19_confirmed_global.csv"


def _scored_round(path: Path, final: pd.DataFrame) -> pd.DataFrame:
    """One round, forecast from its own file with the default settings, and again with no allowance for late reports."""
    panel = eg.cases(path, by="location")
    found, prompt = eg.forecast(panel), eg.forecast(panel, late=0)
    observed = final.reindex(index=found.labels, columns=found.dates.astype(str)).to_numpy()
    rows = pd.MultiIndex.from_product([[str(found.dates[0])], found.labels, range(4)])
    columns = {
        "wis": weighted_interval_score(found.quantiles, observed),
        "prompt": weighted_interval_score(prompt.quantiles, observed),
        "flat": weighted_interval_score(flat_baseline(found.incidence.values, 4), observed),
        "coverage_50": covered(found.quantiles, observed, 0.5),
        "coverage_95": covered(found.quantiles, observed, 0.95),
    }
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()}, rows)


def _coverage(means: pd.Series) -> str:
    return f"{means.coverage_50:.0%} and {means.coverage_95:.1%} in the 50% and 95% intervals"


def hub_rows() -> Iterator[Row]:
    final, theirs = (
        pd.read_csv(HUB / f"flusight_{name}.csv", dtype={"location": str}) for name in ("final_counts", "scores")
    )
    final = final.pivot(index="location", columns="date", values="value")
    ours = pd.concat(_scored_round(path, final) for path in sorted((HUB / "vintages").iterdir()))
    scores = theirs.join(ours, on=["reference_date", "location", "horizon"])
    if scores.wis.isna().any():
        raise RuntimeError("some of the hub's targets have no forecast")
    year = (pd.to_datetime(scores.reference_date) - pd.DateOffset(months=7)).dt.year
    for first, season in scores.groupby(year):
        means, name = season.mean(numeric_only=True), f"FluSight {first}–{first % 100 + 1}"
        ratio = means / means.baseline
        yield Row(
            f"{name}, {season.reference_date.nunique()} rounds",
            f"score {means.wis:.1f}; {_coverage(means)}",
            f"hub's baseline {means.baseline:.1f}; its ensemble {means.ensemble:.1f}, or {ratio.ensemble:.3f}",
            f"{ratio.wis:.3f}",
            "0.75; 85 to 99%",
            bool(ratio.wis <= 0.75 and 0.85 <= means.coverage_95 <= 0.99),
        )
        yield Row(f"{name}, with --late 0", f"score {means.prompt:.1f}", "hub's baseline", f"{ratio.prompt:.3f}")
        yield Row(f"{name}, our flat baseline", f"score {means.flat:.1f}", "hub's baseline", f"{ratio.flat:.3f}")


def _backtest_row(work: str, *forecasts: object) -> Row:
    means = pd.concat([found.backtest.scores for found in forecasts]).mean(numeric_only=True)
    measured = f"score {means.wis:,.1f}; {_coverage(means)}"
    return Row(work, measured, f"flat baseline {means.baseline:,.1f}", f"{means.wis / means.baseline:.3f}")


def backtest_rows() -> Iterator[Row]:
    def tested(data: object, rounds: int, **keys: object) -> object:
        return eg.forecast(data, backtest=True, rounds=rounds, **keys)

    final = HUB / "flusight_final_counts.csv"
    yield _backtest_row("influenza, 2022–23", tested(final, 32, by="location", until="2023-05-13"))
    yield _backtest_row("influenza, the national total alone", tested(final, 144, where={"location": "US"}))

    daily = eg.cases(_JHU, by="Country/Region", cumulative=True)
    times, values = daily.grid()
    weeks = values[:, -7 * (times.size // 7) :].reshape(len(daily), -1, 7).sum(axis=2)
    weekly = pd.DataFrame(weeks, list(daily), times[::-7][: weeks.shape[1]][::-1].astype(int).astype("M8[D]"))
    weekly = weekly.rename_axis(index="country", columns="date").stack().astype(int).rename("value").reset_index()
    largest = np.array(list(daily))[np.argsort(-weeks.sum(axis=1))[:12]]
    alone = (tested(weekly[weekly.country == name], 64) for name in largest)
    yield _backtest_row("COVID-19 cases by country, weekly", tested(weekly, 64, by="country"))
    yield _backtest_row("COVID-19 cases, weekly, the 12 largest countries each alone", *alone)
    yield _backtest_row("COVID-19 cases by country, daily, 14 days", tested(daily, 64, ahead=14))
    deaths = {"column": "deaths", "by": "geoId", "ahead": 14}
    yield _backtest_row(
        "COVID-19 deaths by country, daily", tested(CASES / "ecdc_COVID-19-up-to-date.csv", 52, **deaths)
    )
    deaths |= {"column": "dc", "by": "dep", "where": {"sexe": 0}, "cumulative": True}
    yield _backtest_row("COVID-19 deaths by French department", tested(CASES / "spf_covid_hospit.csv", 52, **deaths))


def timing_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for what, flags in {
            "the table": ["--out", f"{folder}/x.csv"],
            "the table and the figure": ["--out", f"{folder}/x.csv", "--out", f"{folder}/x.png"],
            "a backtest of 52 rounds": ["--backtest"],
        }.items():
            words = ["forecast", str(_ROUND), "--by", "location", *flags]
            took = whole_command(*words).seconds
            yield Row(f"forecast 53 series, the whole command: {what}", f"{took:.1f} s", target="10 s", met=took < 10)


def rows() -> Iterator[Row]:
    if not HUB.is_dir():
        yield Row("forecasts", "not measured: ../shared is absent")
        return
    with warnings.catch_warnings(action="ignore", category=eg.EpigridWarning):
        yield from hub_rows()
        yield from backtest_rows()
    yield from timing_rows()
