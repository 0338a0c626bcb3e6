"""Case files: dates, layouts, filters and what is said of them."""

import datetime
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import lattice

import epigrid as eg
from epigrid.running.observations import observed

DATES = [datetime.date(2020, 2, 28) + datetime.timedelta(days) for days in range(3)]
EXPECTED = {"2020-02-28": 5, "2020-02-29": 0, "2020-03-01": 12}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "c.csv").write_text(text, encoding="utf-8")
        return tmp_path / "c.csv"

    return write


def as_dict(series):
    return dict(zip(map(str, series.dates), series.values.tolist(), strict=True))


def long(dates, values=(5, 0, 12), header="date;n"):
    return header + "".join(f"\n{date};{value}" for date, value in zip(dates, values, strict=True))


SPELLINGS = [
    *(
        [date.strftime(form) for date in DATES]
        for form in ("%F", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y")
    ),
    *(
        [date.strftime(form) for date in DATES]
        for form in ("%FT23:30:00+02:00", "%FT00:00:00.000Z", "%m/%d/%Y 1:05 PM")
    ),
    ["28 Feb 2020", "February 29th, 2020", "Sun 01-Mar-20"],
    ["vendredi 28 février 2020", "29 FÉVR. 2020", "1er mars 2020"],
    ["2020-W09-5", "2020-W09-6", "2020-W09-7"],
    ["43889", "43890.5", "43891"],
    ["28/02/2020", "2020-02-29", "01/03/2020"],
    ["2020-02-28", "43890", "1 mar 2020"],
    ["28/02/2020", "2/29/20", "2020-03-01"],
    ["1582848000", "1582934400000", "1583020800"],
]


@pytest.mark.parametrize("dates", SPELLINGS, ids=lambda dates: dates[-1])
def test_dates_are_read_in_any_spelling_and_order(file, dates):
    assert as_dict(eg.cases(file(long(dates)))) == EXPECTED
    assert as_dict(eg.cases(file(long(dates[::-1], (12, 0, 5))))) == EXPECTED


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("region,3/1/20,2/29/20,2/28/20\nNorth,10,0,4\nSouth,2,0,1\nTotal,12,0,5\n", {}),
        ("Counts\nwhat,2020-02-28,2020-02-29,2020-03-01\ncases,5,0,12\ndeaths,0,0,1\n", {"column": "Cases"}),
        ("date,what,n\n2020-02-28,ill,5\n2020-02-29,ill,0\n2020-03-01,ill,12\n2020-03-01,dead,1\n", {"column": "ill"}),
        ("2020-02-28,5\n2020-02-29,0\n2020-03-01,12\n", {}),
        ("year,month,day,n\n2020,Feb,28,5\n2020,2,29,0\n2020,3,1,12\n", {}),
        ("date,n\n#date,#affected\n2020-02-28,5\n2020-02-29,0\n2020-03-01,12\nTotal,17\n", {}),
        (
            "made,date,id,n\n2021-01-01,2020-02-28,NA,5\n"
            "2021-01-01,2020-02-29,NA,0\n2021-01-01,2020-03-01,NA,12\n"
            "2021-01-01,2020-03-01,,7\n",
            {"where": {"ID": "NA"}},
        ),
        (
            "date,n\n2020-02-27,3\n2020-02-28,8\n2020-02-29,8\n2020-03-01,20\n2020-03-02,30\n",
            {"cumulative": True, "until": "2020-03-01"},
        ),
    ],
)
def test_layouts(file, text, keys):
    assert as_dict(eg.cases(file(text), **keys)) == EXPECTED


def test_workbooks_and_pandas_tables(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Daily report"], [], ["Date ", "Cases"], *zip(DATES, (5, 0, 12), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    frame = eg.cases(tmp_path / "c.xlsx").to_pandas()
    for data in (tmp_path / "c.xlsx", frame, frame.set_index("date"), frame.set_index("date")["value"]):
        assert as_dict(eg.cases(data)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        long(["2020-W52", "2020-W53", "2021-W01"]),
        long(["2020-52", "2020-53", "2021-01"]),
        long(["202052", "202053", "202101"], header="week;n"),
        long(["2020;52", "2020;53", "2021;1"], header="Année;Semaine;n"),
    ],
)
def test_iso_weeks_are_dated_by_their_monday(file, text):
    assert as_dict(eg.cases(file(text))) == {"2020-12-21": 5, "2020-12-28": 0, "2021-01-04": 12}


@pytest.mark.parametrize(
    "text",
    [
        long([0, 1, 2], header="Day;n"),
        "place,0,1,2\nA,5,0,12\n",
        "0 5\n1 0\n2 12\n",
        "made,t,n\n2021-01-01,0,5\n2021-01-01,1,0\n2021-01-01,2,12\n",
    ],
)
def test_day_numbers(file, text):
    assert as_dict(eg.cases(file(text))) == {"0": 5, "1": 0, "2": 12}


def test_day_and_month_are_never_guessed(file, cli):
    path = file(long(["01/03/2020", "02/03/2020", "03/03/2020"]))
    assert "--dayfirst or --monthfirst" in cli("cases", path, code=2).stderr
    for flag, first in (("--dayfirst", "2020-03-01"), ("--monthfirst", "2020-01-03")):
        assert json.loads(cli("cases", path, flag, "--json").stdout)["date"][0] == first
    others = file("id;date;n\nA;01/03/2020;1\nB;13/03/2020;2\n")
    assert as_dict(eg.cases(others, where={"id": "A"})) == {"2020-03-01": 1}


def test_blanks_sums_and_corrections_are_said(file, cli):
    path = file(
        "date,zone,n\n2020-03-01,a,4\n2020-03-01,b,1\n2020-03-02,a,\n\n2020-03-03,a,-2\n2020-03-04,a,3\n2020-03-04,b,\n"
    )
    done = cli("cases", path, "--out", "o.csv", "--out", "o.png")
    assert Path("o.csv").read_text() == "date,value\n2020-03-01,5\n2020-03-03,-2\n2020-03-04,3\n"
    assert Path("o.png").stat().st_size > 5000
    assert "rows that share a date summed, over zone" in done.stdout
    assert "1 date without a value" in done.stdout
    assert "first -2 on 2020-03-03" in done.stderr
    assert "may be too low" in done.stderr
    with pytest.warns(eg.EpigridWarning, match="falls on 1 date, first from 30 to 28 on day 3"):
        assert eg.cases(file(long(range(5), (10, 20, 30, 28, 40), "day;n"))).values[3] == 28


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--column", "case"], "Known: date, zone, cases, deaths"),
        ([], "Name one of cases, deaths"),
        (["--column", "cases", "--where", "zone=East"], "Known: North, South"),
        (["--where", "zone"], "COLUMN=VALUE"),
        (["--column", "cases", "--monthfirst"], 'line 2, column "date": "13/03/2020" is not in the calendar'),
        (["--column", "cases", "--since", "2021-01-01"], "goes from 2020-03-13"),
        (["--column", "cases", "--sheet", "A"], "no sheet"),
        (["--column", "cases", "--out", "c.csv"], "it is read by this command"),
    ],
)
def test_bad_input(file, cli, arguments, message):
    path = file("date,zone,cases,deaths\n13/03/2020,North,1,0\n13/03/2020,South,2,0\n")
    assert message in cli("cases", path, *arguments, code=2).stderr


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/01/2020", "01/14/2020", "01/15/2020"], "Write all the dates one way"),
        (["2020-02-28", "soon", "2020-03-01"], 'line 3, column "date": "soon" is not a date'),
        (["2020-02-28", "2020-02-30", "2020-03-01"], "not in the calendar"),
    ],
)
def test_bad_dates(file, dates, message):
    with pytest.raises(eg.InputError, match=message):
        eg.cases(file(long(dates)))


def spans(file, text, **keys):
    found = observed(lattice(days=200, start_date="2020-01-01"), file(text), {"new_I": None}, **keys)[0]
    return list(zip(found.since.tolist(), found.days.tolist(), strict=True))


def test_new_entries_cover_the_intervals_of_the_data(file):
    assert spans(file, long([7, 14, 21], (9, "", 8), "day;n")) == [(0, 7), (14, 21)]
    assert spans(file, long([3, 6, 11], header="day;n")) == [(0, 3), (3, 6), (6, 11)]
    assert spans(file, long([3, 6, 11], (2, "", 9), "day;n"), cumulative=True) == [(3, 11)]
    assert spans(file, long(["2020-W02", "2020-W03", "2020-W05"])) == [(4, 11), (11, 18), (25, 32)]
    assert spans(file, long(["2020-01-06", "2020-01-13", "2020-01-20"], header="week_start;n"))[0] == (4, 11)
    assert spans(file, long(["Feb 2020", "Mar 2020", "Apr 2020"]))[:2] == [(30, 59), (59, 90)]
    for after, since, said in ((100, 5, "taken as missing"), (300, 3, "cover the whole gap")):
        with pytest.warns(eg.EpigridWarning, match=said):
            assert spans(file, long([1, 2, 3, 6, 7, 8], (90, 110, 95, after, 104, 99), "day;n"))[3] == (since, 6)


def test_outputs_are_those_of_the_counts_table():
    scenario = lattice(days=14)
    result = eg.run(scenario, seed=1)
    counts, data = result.to_pandas(), pd.DataFrame({"day": [7, 14], "n": [1, 1]})
    stock, new, total = (
        one.of(result)[0] for one in observed(scenario, data, dict.fromkeys(["I+R", "new_I", "total_I"]))
    )
    assert stock.tolist() == (counts.I + counts.R)[[7, 14]].tolist()
    assert new.tolist() == [counts.new_I[1:8].sum(), counts.new_I[8:].sum()]
    assert total.tolist() == np.cumsum(new).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day,0,1,2\ncases,5,0,12", {"0": 5, "1": 0, "2": 12}),
        (long(["Day 0", "Day 1", "Day 2"]), {"0": 5, "1": 0, "2": 12}),
        (long(["W1", "W2", "W3"], header="week;n"), {"7": 5, "14": 0, "21": 12}),
        ("place,2020-02-27,2020-02-28,43890,2020-03-01\nA,,5,0,12", EXPECTED),
    ],
)
def test_times_with_labels_or_along_the_header(file, text, expected):
    assert as_dict(eg.cases(file(text))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long(["20-03-01", "20-03-02", "20-03-03"]), "may start with its year"),
        (long(["28022020", "29022020", "01032020"]), "is not a date"),
        (long([51, 52, 1], header="week;n"), "pass a new year"),
    ],
)
def test_times_that_would_be_misread_are_refused(file, text, message):
    with pytest.raises(eg.InputError, match=message):
        eg.cases(file(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long(["13/03/2020", "14/03/2020", "3/4/20"]), "like the dates of another spelling"),
        (long(["2020-12-03", "13/03/2020", "14/03/2020"]), "day and month exchanged"),
        ("place,2020-03-01,2020-03-02,2020-03-03,4 mars\nA,1,2,3,4", '"4 mars" in the header is not a date'),
        (long(DATES, (10, 9, 20), "date;total"), "falls on 1 date, first from 10 to 9"),
    ],
)
def test_doubts_are_said(file, text, message):
    with pytest.warns(eg.EpigridWarning, match=message):
        eg.cases(file(text))


def test_a_count_keeps_its_interval_when_earlier_ones_are_left_out(file):
    (found,) = observed(eg.load("school-flu"), file("day,n\n1,3\n6,40\n8,9\n10,2"), {"new_I": "n"}, since=5)
    assert (found.since.tolist(), found.days.tolist()) == ([1, 6, 8], [6, 8, 10])


@pytest.mark.filterwarnings("ignore:.*corrections are kept")
def test_published_files(shared):
    folder = shared / "data" / "cases"
    spf = as_dict(eg.cases(folder / "spf_covid_hospit.csv", "hosp", where={"sexe": 0}))
    assert (len(spf), max(spf, key=spf.get), max(spf.values())) == (105, "2020-04-14", 32_131)
    jhu = eg.cases(folder / "time_series_covid19_confirmed_global.csv", where={"Country/Region": "France"})
    assert (as_dict(jhu)["2020-04-01"], as_dict(jhu)["2021-06-29"]) == (57_122, 5_835_885)
    assert "12 rows" in jhu.understood
    france, namibia = (
        eg.cases(folder / "ecdc_COVID-19-up-to-date.csv", "cases", where={"geoId": code}) for code in ("FR", "NA")
    )
    assert (france.values.sum(), as_dict(france)["2020-04-02"], namibia.values.sum()) == (120_804, 4_861, 16)
    assert as_dict(eg.cases(folder / "influenza_england_1978_school.csv", "in_bed")) == as_dict(eg.cases("school-flu"))
