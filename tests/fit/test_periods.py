"""The time axis of a series: its periods, its gaps, the dates that follow, and many series from one file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epigrid as eg

NAN = np.nan


def series(dates, values=None, header="date", **keys):
    return eg.cases(pd.DataFrame({header: dates.split(), "n": values or range(len(dates.split()))}), **keys)


def text(found, times):
    return " ".join(map(str, found.as_dates(times)))


@pytest.mark.parametrize(
    ("header", "dates", "period", "first_row", "following"),
    [
        ("date", "2020-02-27 2020-02-28", "day", "2020-02-27 2020-02-27", "2020-02-29 2020-03-01"),
        ("date", "2024-01-06 2024-01-13 2024-02-03", "week", "2023-12-31 2024-01-06", "2024-02-10 2024-02-17"),
        ("week_start", "2024-01-07 2024-01-14", "week", "2024-01-07 2024-01-13", "2024-01-21 2024-01-28"),
        ("date", "2020-W52 2020-W53", "week", "2020-12-21 2020-12-27", "2021-01-04 2021-01-11"),
        ("date", "2020-01-14 2020-01-28 2020-02-11", "two weeks", "2020-01-01 2020-01-14", "2020-02-25 2020-03-10"),
        ("date", "2019-12-01 2020-01-01", "month", "2019-12-01 2019-12-31", "2020-02-01 2020-03-01"),
        ("date", "2019-11-30 2019-12-31 2020-01-31", "month", "2019-11-01 2019-11-30", "2020-02-29 2020-03-31"),
        ("date", "2020-03-31 2020-06-30", "quarter", "2020-01-01 2020-03-31", "2020-09-30 2020-12-31"),
        ("date", "2019-01-01 2020-01-01", "year", "2019-01-01 2019-12-31", "2021-01-01 2022-01-01"),
        ("date", "2021-01-20 2021-02-17 2021-03-17", "28 days", "2020-12-24 2021-01-20", "2021-04-14 2021-05-12"),
        ("date", "2021-01-15 2021-02-15", "month", "2021-01-01 2021-01-31", "2021-03-15 2021-04-15"),
        ("day", "10 20 30", "10 days", "1 10", "40 50"),
        ("day", "3 6 11", "irregular", "1 3", "14 17"),
    ],
)
def test_a_series_knows_its_periods(header, dates, period, first_row, following):
    found = series(dates, header=header)
    assert found.period == period
    assert text(found, np.r_[found.first[0], found.last[0]]) == first_row
    assert text(found, found.following(2)) == following


def test_gaps_are_missing_and_a_rise_over_one_may_be_spread():
    months = series("2020-01 2020-02 2020-05", [1, 2, 3]).regular()
    assert text(months, months.last) == "2020-01-31 2020-02-29 2020-03-31 2020-04-30 2020-05-31"
    np.testing.assert_equal(months.values, [1, 2, NAN, NAN, 3])
    rises = series("1 2 3 4 7 8", [0, 1, 3, 6, 18, 19], "day", cumulative=True)
    np.testing.assert_equal(rises.regular().values, [1, 2, 3, NAN, NAN, NAN, 1])
    np.testing.assert_equal(rises.regular(spread=True).values, [1, 2, 3, 4, 4, 4, 1])
    uneven = series("2 4 7", [2, 6, 12], "day")
    np.testing.assert_equal(uneven.regular(spread=True).values, [1, 1, 3, 3, 4, 4, 4])
    with pytest.raises(eg.InputError, match="not evenly spaced"):
        uneven.regular()


def test_a_report_that_is_a_day_late_keeps_a_series_weekly():
    found = series("7 14 22 28 35 42 49", header="day")
    assert (found.period, found.first.tolist()) == ("week", [1, 8, 15, 23, 29, 36, 43])
    assert found.regular().values.tolist() == list(range(7))


def test_a_file_is_split_by_a_column(cli):
    Path("c.csv").write_text(
        "date,id,n\n2024-01-06,US,3\n2024-01-06,01,1\n2024-01-06,02,2\n2024-01-06,03,NA\n"
        "2024-01-13,US,4\n2024-01-13,02,4\n2024-01-27,US,5\n2024-01-27,02,5\n"
    )
    found = eg.cases("c.csv", by="id")
    assert (list(found), list(found.refused)) == (["01", "02", "US"], ["03"])
    np.testing.assert_equal(found.grid()[1], [[1, NAN, NAN, NAN], [2, 4, NAN, 5], [3, 4, NAN, 5]])
    assert {text(one, one.following(1)) for one in found.values()} == {"2024-02-03"}
    said = json.loads(cli("cases", "c.csv", "--by", "id", "--json", "--out", "o.csv", "--out", "o.png").stdout)
    assert said["series"]["01"]["first_day"] == ["2023-12-31"]
    assert Path("o.csv").read_text().startswith("date,id,value\n2024-01-06,01,1\n")
    assert "3 series" in cli("cases", "c.csv", "--by", "id").stdout


def test_the_period_is_that_of_the_stretch_that_is_kept():
    days = "1 2 3 4 5 12 19 26 33 40 47"
    assert [series(days, header="day", **keys).period for keys in ({}, {"until": 5}, {"since": 12})] == [
        "irregular",
        "day",
        "week",
    ]


def test_places_may_report_on_different_weekdays():
    found = eg.cases(pd.DataFrame({"day": [7, 14, 21, 9, 16, 23], "id": list("aaabbb"), "n": 1}), by="id")
    assert [(one.period, one.first[1], one.following(1)[0]) for one in found.values()] == [
        ("week", 8, 28),
        ("week", 10, 30),
    ]


def test_the_series_of_a_forecast_hub(shared):
    path = shared / "data" / "forecasts" / "vintages" / "target-hospital-admissions_2025-01-25.csv.gz"
    found, table = eg.cases(path, by="location"), pd.read_csv(path, dtype={"location": str})
    expected = table.pivot(index="location", columns="date", values="value")
    assert list(found) == list(expected.index)
    np.testing.assert_equal(found.grid()[1], expected.to_numpy())
    assert text(found["US"], found["US"].following(1)) == "2025-02-01"
