"""Overlapping groups, merged cells, seasons and other habits of published tables. The figures are made up."""

import numpy as np
import pytest

import epigrid as eg

A, B, C = np.array([[41, 35, 52, 38, 47, 44], [70, 66, 59, 81, 77, 63], [19, 23, 14, 26, 21, 17]])


@pytest.fixture
def read(tmp_path):
    """The series of a file, whose lines are parted by bars."""

    def reading(text, **keys):
        (tmp_path / "c.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return eg.cases(tmp_path / "c.csv", **keys)

    return reading


def by_date(labels, rows):
    lines = (f"|2020-03-0{day + 1},{key},{row[day]}" for day in range(6) for key, row in rows.items())
    return f"date,{labels},cases" + "".join(lines)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("labels", "rows"),
    [
        ("age", {"0-4": A, "5-17": B, "0-17": A + B, "18+": C}),
        ("group", {"00_59": A, "60+": B + C, "60_64": B, "65+": C}),
        ("age", {"Under 5": A, "5 to 17 years": B, "18-64": C, "0-17": A + B, "0-64": A + B + C}),
        ("age", {"0-4": ["", "", *A[2:]], "5-17": B, "0-17": A + B, "18+": C}),
        ("age", {"0-5": A, "5-10": B, "10+": C}),
        ("area_type", {"urban": A, "rural": B, "mixed": C}),
        ("sex,age", {"f,young": A, "f,old": B, "m,young": C - 9, "m,old": [9] * 6}),
    ],
)
def test_each_case_is_counted_once_without_a_doubt(read, labels, rows):
    assert read(by_date(labels, rows)).values.tolist() == (A + B + C).tolist()


@pytest.mark.parametrize(
    ("labels", "rows", "doubt"),
    [
        ("age", {"0-4": A, "0-17": A + B, "18+": C}, '"0-4" and "0-17" overlap'),
        ("area,age", {"a,0-4": A, "a,5-17": C, "b,0-17": 3 * B}, "overlap"),
        ("virus", {"flu": A + B, "flu A": A, "flu B": B, "RSV": C}, '"flu" is the sum of "flu A" and "flu B"'),
        ("areaType,area", {"nation,Wales": C, "nation,England": A + B, "region,London": A}, "levels of one map"),
        ("split,group", {"age,young": A, "age,old": B + C, "sex,f": A + B, "sex,m": C}, "add up to the same"),
    ],
)
def test_groups_that_overlap_are_named(read, labels, rows, doubt):
    with pytest.warns(eg.EpigridWarning, match=f"{doubt}.*--where.*--sum-rows"):
        assert read(by_date(labels, rows)).values.tolist() == sum(rows.values()).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "keys", "dates"),
    [
        ("season,n|2014/15,1|2015/16,2", {}, "2014-07-01 2015-07-01"),
        ("season,n|2010-11,1|2011-12,2|2012-13,3", {"until": "2011-12"}, "2010-07-01 2011-07-01"),
        ("disease,2014/15,2015/16|flu,1,2", {}, "2014-07-01 2015-07-01"),
        ("week,2017-18,2018-19|52,1,3|1,2,4", {}, "2017-12-25 2018-01-01 2018-12-24 2018-12-31"),
        ("Year,n|2021*,1|2022 (provisional),2", {}, "2021-01-01 2022-01-01"),
        ("Year,Quarter,n|2020,I,1|2020,II,2", {}, "2020-01-01 2020-04-01"),
        ("yr,mo,dy,n|2003,1,31,1|2003,2,1,2", {}, "2003-01-31 2003-02-01"),
        ("Year of death,Month of death,n|2003,12,1|2004,1,2", {}, "2003-12-01 2004-01-01"),
        ("SE,casos|202401,1|202402,2", {"weeks": "mmwr"}, "2023-12-31 2024-01-07"),
        ("data_iniSE,SE,n|2023-12-31,202401,1|2024-01-07,202402,2", {"column": "n"}, "2023-12-31 2024-01-07"),
        (
            "date,a,date.1,b|2020-03-01,9,2020-03-08,1|2020-03-02,9,2020-03-09,2",
            {"column": "b"},
            "2020-03-08 2020-03-09",
        ),
        (
            "Year,Month,n|2003,Nov,1|,Dec,2|2004,Jan,3|,Feb,4|Total,,10",
            {},
            "2003-11-01 2003-12-01 2004-01-01 2004-02-01",
        ),
        ("area,day,n|N,1,9|,2,9|S,1,1|,2,2", {"where": {"area": "S"}}, "1 2"),
        ("date,area,n|2020-03-01,N,9|,S,1|2020-03-02,N,9|,S,2", {"where": {"area": "S"}}, "2020-03-01 2020-03-02"),
        ("Notes,Month,n|,Jan 2018,1|,Feb 2018,2|Total,,3", {}, "2018-01-01 2018-02-01"),
    ],
)
def test_times_and_merged_cells(read, text, keys, dates):
    found = read(text, **keys)
    assert " ".join(map(str, found.dates)) == dates
    assert found.values.tolist() == list(range(1, len(found) + 1))


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("time,n|44.0,1|44.038,2|44.077,3", "--time-unit"),
        ("day,n|1,987|2,1.234|3,1.45|4,2.001", "--decimal"),
        ("id,onset,n|1,2020-03-01,70|2,2020-03-01,55|3,2020-03-02,80", "--count-rows"),
        ("year,kk,n" + "".join(f"|2020,{month},{7 * month}" for month in range(1, 13)), "--date-column"),
    ],
)
def test_a_doubt_names_its_flag(read, text, flag):
    with pytest.warns(eg.EpigridWarning, match=flag):
        read(text, column="n")


@pytest.mark.parametrize("step", [1, 7])
def test_dates_without_a_row_can_be_zeros_while_blanks_stay_missing(read, step):
    rows = {0: 1, 3: 2, 5: "", 10: 3}
    text = "date,n" + "".join(f"|{np.datetime64('2020-03-07') + step * at},{n}" for at, n in rows.items())
    found = read(text, fill_zeros=True).regular()
    np.testing.assert_array_equal(found.values, [1, 0, 0, 2, 0, np.nan, 0, 0, 0, 0, 3])


@pytest.mark.parametrize(("name", "total"), [("new_cases", False), ("incidence", False), ("New York", True)])
def test_steady_growth_is_no_running_total_if_the_cases_are_called_new(read, name, total):
    assert read(f"day,{name}|1,1|2,2|3,4|4,9|5,17").cumulative is total
