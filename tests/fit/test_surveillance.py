"""Files in the shapes that agencies, R and spreadsheets give them. The figures are made up."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import lattice

import epigrid as eg
from epigrid.running.observations import observed


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    Path("c.csv").write_bytes(text if isinstance(text, bytes) else text.replace("|", "\n").encode())
    return "c.csv"


def read(text, **keys):
    """The series of a file, whose lines are parted by bars, as "date=value date=value"."""
    found = eg.cases(saved(text), **keys)
    return " ".join(f"{date}={value:g}" for date, value in zip(found.dates, found.values, strict=True))


def short(value):
    return value[:40] if isinstance(value, str) else "_"


def by_date(header, rows):
    """A long table from {labels: a value for each day of March}."""
    days = range(len(next(iter(rows.values()))))
    return header + "".join(f"|2020-03-{day + 1:02},{key},{row[day]}" for day in days for key, row in rows.items())


MARCH = "2020-03-01=30 2020-03-02=70"
MONTHS = "2003-12-01=1 2004-01-01=2"
ILINET = (
    "PERCENTAGE OF VISITS FOR INFLUENZA-LIKE-ILLNESS REPORTED BY SENTINEL PROVIDERS|"
    "REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,%UNWEIGHTED ILI,AGE 0-4,ILITOTAL,TOTAL PATIENTS|"
    "States,Ohio,2014,53,X,2.5,X,10,400|States,Florida,2014,53,X,X,X,X,X|States,Utah,2014,53,X,1.5,X,3,200|"
    "States,Ohio,2015,1,X,4.0,X,20,500|States,Florida,2015,1,X,X,X,X,X|States,Utah,2015,1,X,2.5,X,5,200"
)
FLUNET = (
    "COUNTRY_CODE,ISO_WEEKSTARTDATE,ISO_YEAR,ISO_WEEK,MMWR_WEEKSTARTDATE,MMWR_YEAR,MMWR_WEEK,ORIGIN_SOURCE,INF_ALL|"
    "UGA,2024-01-01,2024,1,2023-12-31,2024,1,SENTINEL,5|UGA,2024-01-01,2024,1,2023-12-31,2024,1,NOTDEFINED,7|"
    "UGA,2024-01-08,2024,2,2024-01-07,2024,2,SENTINEL,4"
)
TYCHO = (
    "Admin1Name,PeriodStartDate,PeriodEndDate,PartOfCumulativeCountSeries,CountValue|"
    "OHIO,1950-01-01,1950-01-07,0,5|OHIO,1950-01-08,1950-01-14,0,6|OHIO,1950-01-01,1950-01-14,1,11"
)
ECDC = by_date("date,indicator,weekly_count", {"cases": (30, 70), "deaths": (1, 2)})
STATES = {"Ohio": (10, 30), "Utah": (20, 40)}
LINE_LIST = "case_id,date_of_onset,sex,age|1,2020-03-01,F,30|2,2020-03-01,M,40|3,2020-03-03,F,50"

RIGHT = [
    # Weeks
    ("YEAR,WEEK,n|2015,1,30|2015,2,20", {"weeks": "mmwr"}, "2015-01-04=30 2015-01-11=20"),
    ("YEAR,WEEK,n|2015,1,30|2015,2,20", {"weeks": "ISO"}, "2014-12-29=30 2015-01-05=20"),
    ("YEAR,WEEK,n|2014,52,1|2014,53,2|2015,1,3", {}, "2014-12-21=1 2014-12-28=2 2015-01-04=3"),
    ("year,week,n|2015,1,1|2015,53,2", {}, "2014-12-29=1 2015-12-28=2"),
    ("Current MMWR Year,MMWR WEEK,n|2015,1,3|2015,2,4", {}, "2015-01-04=3 2015-01-11=4"),
    ("YEAR,MMWR-YEAR,MMWR-WEEK,n|2014-15,2014,53,1|2014-15,2015,1,2", {}, "2014-12-28=1 2015-01-04=2"),
    ("Meldejahr;Meldewoche;n|2015;1;3|2015;2;4", {}, "2014-12-29=3 2015-01-05=4"),
    ("week,n|2015-W01,3|2015-W02,4", {}, "2014-12-29=3 2015-01-05=4"),
    ("week,n|2015-W01,3|2015-W02,4", {"weeks": "mmwr", "until": "2015-W01"}, "2015-01-04=3"),
    ("year_week,n|2021-01,3|2021-02,4", {}, "2021-01-04=3 2021-01-11=4"),
    ("week,n|2021.09,3|2021.1,4", {}, "2021-03-01=3 2021-03-08=4"),
    ("week,n|KW 9/2021,3|KW 10/2021,4", {}, "2021-03-01=3 2021-03-08=4"),
    ("season,week,n|2019/20,52,1|2019/20,1,2", {}, "2019-12-23=1 2019-12-30=2"),
    ("season,week,n|2018-19,39,1|2019-20,40,2|2019-20,1,3", {}, "2019-09-23=1 2019-09-30=2 2019-12-30=3"),
    ("week,n|52,1|1,2", {"year": 2019}, "2019-12-23=1 2019-12-30=2"),
    ("year,week,n|2019,1,1|2020,1,2", {"date_column": "week"}, "2018-12-31=1 2019-12-30=2"),
    ("a,b,n|2019,1,1|2019,2,2", {"date_column": "a,b", "time_unit": "week"}, "2018-12-31=1 2019-01-07=2"),
    ("week,2019,2020|1,1,2|53,,3", {}, "2018-12-31=1 2019-12-30=2 2020-12-28=3"),
    ("week,2019,2020|1,1,2|2,4,3", {"column": "2020"}, "7=2 14=3"),
    ('# {}|week,inc,inc100,geo_insee|201502,9,1,FR|201501,8,1,FR', {"column": "inc"}, "2014-12-29=8 2015-01-05=9"),
    (ILINET, {"column": "ILITOTAL", "where": {"REGION": "Ohio"}}, "2014-12-28=10 2015-01-04=20"),
    (FLUNET, {}, "2024-01-01=12 2024-01-08=4"),
    (FLUNET, {"weeks": "mmwr"}, "2023-12-31=12 2024-01-07=4"),
    (TYCHO, {"where": {"PartOfCumulativeCountSeries": 0}}, "1950-01-01=5 1950-01-08=6"),
    ("release_date,mmwr_week,n|2021-05-01,202101,3|2021-06-01,202102,4", {}, "2021-01-03=3 2021-01-10=4"),
    # Months, years and their fractions
    *(
        (f"month;n|{one};1|{two};2", {}, MONTHS)
        for one, two in [
            ("200312", "200401"),
            ("2003M12", "2004M01"),
            ("2003m12", "2004m1"),
            ("Dec-03", "Jan-04"),
            ("03-Dec", "04-Jan"),
            ("12/2003", "1/2004"),
            ("12.2003", "01.2004"),
            ("2003.12", "2004.01"),
            ("2003.917", "2004"),
            ("2003,958", "2004,042"),
            ("Dezember 2003", "enero de 2004"),
            ("2003年12月", "2004年1月"),
        ]
    ),
    ("region,month,n|North,200312,1|North,200401,2", {}, MONTHS),
    ("date,n|Dec-03,1|Jan-04,2", {}, MONTHS),
    ("place,Nov-03,Dec-03,Jan-04|A,,1,2", {}, MONTHS),
    ("Year,Month,n|2003,December,1|2004,January,2", {}, MONTHS),
    ("month,n|Dec,1|Jan,2", {"year": 2003}, MONTHS),
    ("month,n|1,2|12,1", {"year": 2003}, MONTHS),
    ("Year,Jan,Feb,Dec,Total|2003,,,1,1|2004,2,,,2", {}, MONTHS),
    ("month,2003,2004|Jan,,2|Dec,1,", {}, MONTHS),
    ("date,n|2003-12-01,1|2004-01-01,2|2004-02-01,3", {"since": 2003, "until": "Jan 2004"}, MONTHS),
    ("quarter,n|2003Q4,1|Q1 2004,2", {}, "2003-10-01=1 2004-01-01=2"),
    ("year,quarter,n|2003,Q4,1|2004,Q1,2", {}, "2003-10-01=1 2004-01-01=2"),
    ("country,year,n|A,1990,1|A,1991,2", {}, "1990-01-01=1 1991-01-01=2"),
    ("day,n|1990,1|1991,2", {}, "1990=1 1991=2"),
    ("time,n|1944.016,1|1944.055,2|1944.093,3", {}, "1944-01-06=1 1944-01-21=2 1944-02-04=3"),
    ("time,n|2021.000,1|2021.003,2|2021.005,3", {}, "2021-01-01=1 2021-01-02=2 2021-01-03=3"),
    ("year,biweek,n|1944,26,1|1945,1,2", {}, "1944-12-16=1 1945-01-01=2"),
    ("biweek,n|1,1|2,2", {}, "14=1 28=2"),
    ("month,n|1,1|2,2|3,3", {}, "30=1 61=2 91=3"),
    ("t,n|1,1|2,2", {"time_unit": "weeks"}, "7=1 14=2"),
    ("date,n|1/31/44,1|2/7/44,2", {}, "1944-01-31=1 1944-02-07=2"),
    # Days
    ("year,month,date,n|2020,3,1,30|2020,3,2,70", {}, MARCH),
    ("year,month,date,n|2020,3,1,30|2020,3,2,70", {"date_column": "date"}, MARCH),
    ("year,month,day,n|2.02E+03,3.0,1,30|2020,3,2,70", {}, MARCH),
    ("Jahr;Monat;Tag;n|2020;3;1;30|2020;3;2;70", {}, MARCH),
    ("month,day,n|2020-03,1,30|2020-03,2,70", {}, MARCH),
    ("year,doy,n|2020,61,30|2020,62,70", {}, MARCH),
    ("year,date,n|2020,1-Mar,30|2020,2-Mar,70", {}, MARCH),
    ("date,n|1-Mar,30|2-Mar,70", {"year": 2020}, MARCH),
    ("date,n|3/1,30|3/2,70", {"year": 2020, "dayfirst": False}, MARCH),
    ("date,n|18322,30|18323,70", {"time_unit": "r"}, MARCH),
    ("year,month,day,n|2020,2,1,30|2020,3,2,70", {"date_column": "day"}, "1=30 2=70"),
    ("date,MAR,AGO,MRT|2020-03-01,30,1,1|2020-03-02,70,1,1", {"column": "MAR"}, MARCH),
    ("2020-03-01,A,10|2020-03-01,B,20|2020-03-02,A,70", {}, MARCH),
    ("x,cases per day|1,30|2,70", {}, "1=30 2=70"),
    ("year,day,n|2019,365,1|2020,1,2", {}, "2019-12-31=1 2020-01-01=2"),
    ("year,day,n|2019,365,1|2020,366,2", {}, "365=1 366=2"),
    ("year,period,n|2003,M12,1|2004,M01,2", {}, MONTHS),
    ("year,weekofyear,n|2021,1,1|2021,2,\\N", {}, "2021-01-04=1"),
    ("4-week period,n|1,1|2,2", {}, "28=1 56=2"),
    (by_date("date,age,n", dict.fromkeys("012", (10, 20))), {}, "2020-03-01=30 2020-03-02=60"),
    ("weekday,day,n|Sun,1,30|Mon,2,70", {}, "1=30 2=70"),
    ("date,region,n|2020-03-01,N,30|2020-03-02,N,70|2020-03-0 2,S,2", {"where": {"region": "N"}}, MARCH),
    ("date,id,n|01/03/2020,N,30|02/03/2020,N,70|13/03/2020,S,1|31/02/2020,S,2", {"where": {"id": "N"}}, MARCH),
    ("date,n|2020-03-01,30|2020-03-02,70|2020-03-03,about 9", {"until": "2020-03-02"}, MARCH),
    ("date,cases,,date of death,deaths|2020-02-01,1,,2020-03-01,30|,,,2020-03-02,70", {"column": "deaths"}, MARCH),
    ("date,cases,date,deaths|2020-02-01,1,2020-03-01,30|2020-02-02,2,2020-03-02,70", {"column": "deaths"}, MARCH),
    ("date,cases,,day,deaths|2020-03-01,30,,5,1|2020-03-02,70,,6,2", {"column": "cases"}, MARCH),
    # Written by R
    ('"","date","n"|"1",2020-03-01,30|"2",2020-03-02,70|"3",2020-03-03,NA', {}, MARCH),
    ('"date" "n"|"7" 2020-03-01 30|"9" 2020-03-02 70', {}, MARCH),
    ('"","x"|"2020-03-01",30|"2020-03-02",70', {}, MARCH),
    ('"","place","X3.1.20","X3.2.20","X3.13.20"|"1","A",30,70,NA', {}, MARCH),
    ('"","year","n"|"1",1990,1e+05|"2",1991,2', {}, "1990-01-01=100000 1991-01-01=2"),
    # Sums
    (by_date("date,age,n", {"0-14": (10, 30), "15+": (20, 40), "00+": (30, 70)}), {}, MARCH),
    (by_date("date,age,n", {"0-4": (5, 5), "All ages": (30, 70)}), {}, MARCH),
    (by_date("date,sex,age,n", {"F,All": (9, 9), "All,old": (8, 8), "All,All": (30, 70), "F,old": (1, 1)}), {}, MARCH),
    (by_date("date,place,n", {"Total": (30, 70), "Ohio": (10, ""), "Utah": (20, "")}), {}, MARCH),
    (by_date("date,place,n", {"US": (20, 60), "Peru": (6, 3), "Chad": (4, 7)}), {}, MARCH),
    (by_date("date,place,n", {"A": (15, 35), "B": (15, 35)}), {}, MARCH),
    (by_date("date,place,n", {"US": (15, 35), "A": (5, 5), "B": (10, 30)}), {"sum_rows": True}, MARCH),
    (by_date("date,status,n", {"confirmed": (10, 30), "probable": (20, 40)}), {}, MARCH),
    (by_date("date,place,moderate_cases", STATES), {}, MARCH),
    (by_date("date,place,incidence", STATES), {}, MARCH),
    (by_date("date,place,rate", STATES), {"sum_rows": True}, MARCH),
    (by_date("date,place,fatalities,n", {"A,0": (10, 30), "B,1": (20, 40)}), {"column": "n"}, MARCH),
    (by_date("date,fips,n", {"39": (10, 30), "49": (20, 40)}), {}, MARCH),
    (by_date("date,place,index_cases", {"New York": (10, 30), "Cumbria": (20, 40)}), {}, MARCH),
    (by_date("date,school,n", {"All Saints": (20, 40), "National": (10, 30)}), {}, MARCH),
    (by_date("date,kind,n", {"mild cases": (10, 30), "ICU cases": (20, 40)}), {}, MARCH),
    (by_date("date,age,n", {"0-4": (5, 5), "5-Sep": (5, 25), "Oct-14": (20, 40)}), {}, MARCH),
    (by_date("date,id,n", {"Chad": (10, 30), "Africa (total)": (10, 30), "Laos": (20, 40), "Asia (total)": (20, 40)}),
     {}, MARCH),
    (ECDC, {"column": "cases"}, MARCH),
    ("date,positive|2020-03-01,30%|2020-03-02,70 %", {}, MARCH),
    # Line lists
    (LINE_LIST, {"count_rows": True}, "2020-03-01=2 2020-03-02=0 2020-03-03=1"),
    (LINE_LIST, {"count_rows": True, "where": {"sex": "M"}}, "2020-03-01=1"),
    ("onset|2020-03-03 10:00|2020-03-01 09:00|2020-03-01 11:00", {"count_rows": True, "since": "2020-03-02"},
     "2020-03-02=0 2020-03-03=1"),
    ("id,week|a,2021-W01|b,2021-W03|c,2021-W03", {"count_rows": True}, "2021-01-04=1 2021-01-11=0 2021-01-18=2"),
    ("id,day|a,1|b,3|c,3", {"count_rows": True}, "1=1 2=0 3=2"),
    # Numbers and encodings
    ('date,n|2020-03-01,987|2020-03-02,"1,234"', {}, "2020-03-01=987 2020-03-02=1234"),
    ('day,n|1,987|2,"1,234"|3,"1,45"', {"decimal": ","}, "1=987 2=1.234 3=1.45"),
    ("day,n|1,9|2,1.234|3,1.45", {}, "1=9 2=1.234 3=1.45"),
    ("day,id,n\n1,Łódź,1\n1,Plzeň,2".encode("cp1250"), {"where": {"id": "Łódź"}}, "1=1"),
    ("day,id,n\n1,湖北,1\n1,广东,2".encode("gbk"), {"where": {"id": "湖北"}}, "1=1"),
    ("day,id,n\n1,湖北,1\n1,广东,2".encode("gbk"), {"encoding": "gbk"}, "1=3"),
    (lzma.compress(b"day,n\n1,5"), {}, "1=5"),
    (bz2.compress(b"day,n\n1,5"), {}, "1=5"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "keys", "expected"), RIGHT, ids=short)
def test_a_clear_file_is_read_without_a_warning(text, keys, expected):
    assert read(text, **keys) == expected


DOUBTFUL = [
    ("YEAR,WEEK,n|2015,1,30", {}, "weeks differ here.*--weeks", "2014-12-29=30"),
    ("YEAR,WEEK,ILITOTAL|2015,1,30", {}, "read as MMWR.*--weeks", "2015-01-04=30"),
    ("epiweek,n|202101,30|202102,9", {}, "--weeks", "2021-01-03=30 2021-01-10=9"),
    ("time,n|1990,1|1991,2", {}, "as a year.*--time-unit", "1990-01-01=1 1991-01-01=2"),
    ("country,1990,1991|A,1,2", {}, "as a year", "1990-01-01=1 1991-01-01=2"),
    ("date,n|18322,3", {}, "As R's it is 2020-03-01.*--time-unit", "1950-02-28=3"),
    ("date,n,died,d|2020-03-01,1,2020-03-08,30|2020-03-02,2,2020-03-09,70", {"column": "d"}, "--date-column", MARCH),
    (by_date("date,place,n", {"US": (30, 70)} | STATES), {}, '"US" is the sum.*--where', MARCH),
    (by_date("date,place,n", {"": (30, 70)} | STATES), {}, "blank place is the sum.*--where", MARCH),
    (by_date("date,sexe,n", {"0": (30, 70), "1": (10, 30), "2": (20, 40)}), {}, "sexe=0", MARCH),
    (by_date("date,id,n", {"C": (15, 35), "A": (5, 5), "B": (10, 30)}), {}, "equals the sum.*--where", MARCH),
    (by_date("date,id,n", {"Total": (40, 90)} | STATES), {}, "not the sum.*id=Total", MARCH),
    (by_date("date,id,n", {"A": (9.5, 29.5), "B": (20.5, 40.5)}), {}, "not whole.*--where", MARCH),
    ("day,n|1,5|2,6|2,6|3,7", {}, "line 4 repeats the date", "1=5 2=12 3=7"),
    (
        by_date("date,state,town,n", {",": (30, 70), "A,": (9, 20), "A,a": (9, 20), "B,": (21, 50), "B,b": (21, 50)}),
        {},
        "blank state is the sum",
        MARCH,
    ),
    (by_date("date,id,n", {"US": (31, 71)} | STATES), {}, "close to the sum.*--where", "2020-03-01=61 2020-03-02=141"),
    ("day,id,n|1,A,1|1,B,1|2,A,3|3,A,4|3,B,2", {"cumulative": True}, "line 3: this total has no row", "2=1 3=3"),
    ("year,month,week,n|2021,1,1,5|2021,2,1,7", {}, 'summed over "month"', "2021-01-04=12"),
    ("day,n|1,5|2,X|3,7", {}, '"X" hides a count', "1=5 3=7"),
    ("day\tn|1\t1000|2\t1,234", {}, "read as 1234.*--decimal", "1=1000 2=1234"),
    ('day,n|1,98|2,"1,45"|3,99', {}, '"1,45" is the only fraction', "1=98 2=1.45 3=99"),
    (LINE_LIST + "|4,,M,60", {"count_rows": True, "until": "2020-03-01"}, "line 5 has no date. 1 such", "2020-03-01=2"),
    (
        "date,n" + "".join(f"|2020-03-0{day},1" for day in range(1, 6)) + "|2002-03-06,1",
        {"until": "2020-03-04"},
        "line 7: 2002-03-06 lies far",
        "2002-03-06=1 2020-03-01=1 2020-03-02=1 2020-03-03=1 2020-03-04=1",
    ),
]


@pytest.mark.parametrize(("text", "keys", "warning", "expected"), DOUBTFUL, ids=short)
def test_a_doubt_is_named_with_what_settles_it(text, keys, warning, expected):
    with pytest.warns(eg.EpigridWarning, match=warning):
        assert read(text, **keys) == expected


REFUSED = [
    ("year,week,n|2014,53,1", {"weeks": "iso"}, "calendar of ISO weeks.*--weeks mmwr"),
    ("year,week,n|2019,53,1", {}, "not in the calendar"),
    ("year,week,n|2019,5,1", {"weeks": "us"}, "one of iso, mmwr"),
    ("month,n|11,1|12,2|1,3", {}, "pass a new year.*--year"),
    ("month,n|Jan,1|Feb,2", {}, "a month with no year.*--year"),
    ("date,n|1-Mar,1|2-Mar,2|3-Mar,2", {}, "a date with no year.*--year"),
    ("date,n|2020-03-01,1", {"year": 2020}, "Leave it out"),
    ("week,n|2020-W10,1", {"dated_by": "last"}, "names whole periods"),
    *(
        (by_date(f"date,region,{name}", STATES), {}, 'cannot be summed over "region".*--where')
        for name in ("percent_positive", "% ILI", "cases_per_100k", "weeklyRate", "Inzidenz", "taux", "mean_age")
    ),
    (by_date("date,region,positive", {"A": ("1%", "2%"), "B": ("3%", "4%")}), {}, "cannot be summed"),
    (by_date("date,region,unit,value", {"A,percent": (1, 2), "B,percent": (3, 4)}), {}, "cannot be summed"),
    (by_date("date,region,rate", STATES), {"where": {"region": ["Ohio", "Utah"]}}, "cannot be summed"),
    (ILINET, {"column": "%UNWEIGHTED ILI", "where": {"REGION": ["Ohio", "Utah"]}}, 'summed over "REGION"'),
    (ECDC, {}, '"cases" and "deaths".*--where'),
    (by_date("date,as_of,n", {"2020-04-01": (1, 2), "2020-04-08": (2, 3)}), {}, "as_of=2020-04-08"),
    (TYCHO, {}, "different lengths.*--where"),
    (LINE_LIST, {}, "--count-rows"),
    (LINE_LIST, {"count_rows": True, "column": "age"}, "does not read"),
    (LINE_LIST, {"count_rows": True, "cumulative": True}, "Give one"),
    ('day,n|1,987|2,"1,234"|3,"1,45"', {}, 'line 4.*"1,45".*--decimal'),
    ("day;n|1;987|2;1.234|3;1.45", {}, 'line 4.*"1.45".*--decimal'),
    ('day,n|1,987|2,"1,234"|3,"1,45"', {"decimal": "."}, 'line 4.*"1,45"'),
    ("day,n|1,5", {"encoding": "morse"}, "no encoding"),
    (lzma.compress(b"RDX3\nX\n\0\0\0\3"), {}, "R data file.*write.csv"),
    (gzip.compress(b"X\n\0\0\0\3\0\4"), {}, "R data file"),
    (b"PAR1\x15\0\x15", {}, "Parquet"),
]


@pytest.mark.parametrize(("text", "keys", "message"), REFUSED, ids=short)
def test_what_would_be_misread_is_refused(text, keys, message):
    with pytest.raises(eg.InputError, match=message):
        read(text, **keys)


def test_a_total_is_found_among_several_levels_and_not_among_places_that_have_none():
    towns = np.random.default_rng(1).poisson([[20], [35], [50], [80]], (4, 12))
    rows = dict(zip("abcd", towns, strict=True))
    assert eg.cases(saved(by_date("date,id,n", rows))).values.tolist() == towns.sum(axis=0).tolist()
    rows |= {"East": towns[:2].sum(axis=0), "West": towns[2:].sum(axis=0), "Ruritania": towns.sum(axis=0)}
    with pytest.warns(eg.EpigridWarning, match="Ruritania"):
        assert eg.cases(saved(by_date("date,id,n", rows))).values.tolist() == towns.sum(axis=0).tolist()
    assert len(eg.cases("c.csv", by="id")) == 7


def test_a_line_list_by_group_has_zeros_for_every_group():
    found = eg.cases(saved(LINE_LIST), by="sex", count_rows=True)
    assert found.grid()[1].tolist() == [[1, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("text", "keys", "first", "last"),
    [
        ("Week Ending Date,n|2020-01-11,1|2020-01-18,2", {}, 4, 10),
        ("weekendingdate,n|2020-01-11,1", {}, 10, 10),
        ("week,n|2020-01-06,1|2020-01-13,2", {}, 5, 11),
        ("date,n|2020-01-05,1|2020-01-12,2", {"dated_by": "first"}, 4, 10),
        ("date,n|2020-01-13,1|2020-01-20,2", {"dated_by": "last"}, 6, 12),
        ("period,n|2020-01-06 to 2020-01-12,1|2020-01-13 to 2020-01-19,2", {}, 5, 11),
        ("when,n|w/e 12 Jan 2020,1|w/e 19 Jan 2020,2", {}, 5, 11),
        ("from,to,n|2020-01-06,2020-01-08,1|2020-01-13,2020-01-20,2", {}, 5, 7),
        ("date,n|2020-02-01,1|2020-03-01,2", {}, 31, 59),
        ("date,n|2020-02-15,1|2020-03-15,2|2020-04-15,2", {}, 31, 59),
        ("year,week,n|2020,2,1|2020,3,2", {"weeks": "mmwr"}, 4, 10),
    ],
    ids=short,
)
def test_a_fit_takes_each_count_over_the_days_that_it_stands_for(text, keys, first, last):
    (found,) = observed(lattice(days=200, start_date="2020-01-01"), saved(text), {"new_I": "n"}, **keys)
    assert (found.since[0] + 1, found.days[0]) == (first, last)


def test_a_fit_asks_about_mondays_and_adds_up_a_line_list():
    scenario = lattice(days=200, start_date="2020-01-01")
    with pytest.warns(eg.EpigridWarning, match="--dated-by first"):
        observed(scenario, saved("date,n|2020-01-13,1|2020-01-20,2"), {"new_I": "n"})
    assert observed(scenario, saved(LINE_LIST), {"total_I": None}, count_rows=True)[0].values.tolist() == [2, 2, 3]


def test_pandas_periods_and_indexes_of_several_levels():
    for frequency, period in (("W", "week"), ("M", "month"), ("Q", "quarter")):
        index = pd.period_range("2020-01-06", periods=3, freq=frequency)
        found = eg.cases(pd.Series([1, 2, 3], index))
        assert (found.period, list(found.as_dates(found.last))) == (period, list(index.end_time.normalize()))
    table = pd.read_csv(saved(by_date("date,place,n", STATES))).set_index(["place", "date"])
    assert eg.cases(table, by="place")["Utah"].values.tolist() == [20, 40]


def test_the_flags_reach_the_reader(cli):
    assert "2020-03-02" in cli("cases", saved(LINE_LIST), "--count-rows", "--date-column", "date_of_onset").stdout
    said = cli("cases", saved("t,n|1,3"), "--time-unit", "week", "--year", "2015", "--weeks", "mmwr").stdout
    assert "2015-01-04" in said


@pytest.mark.filterwarnings("ignore:.*(corrections are kept|may be too low)")
def test_published_totals_are_not_added_to_their_parts(shared):
    for path, column, where in (
        (shared / "data/forecasts/vintages/target-hospital-admissions_2025-01-25.csv.gz", None, {"location": "US"}),
        (shared / "data/cases/spf_covid_hospit.csv", "hosp", {"sexe": 0}),
    ):
        with pytest.warns(eg.EpigridWarning, match="is the sum of the other rows"):
            found = eg.cases(path, column)
        np.testing.assert_array_equal(found.values, eg.cases(path, column, where=where).values)
