"""Tables of groups and contact matrices, as people save them."""

import numpy as np
import pytest

import epigrid as eg
from epigrid.io.groups import read_matrix, read_sizes

BANDS = ["0-4", "5-9", "65+"]
MATRIX = [[4.0, 1.5, 0.0], [2.0, 7.0, 1.0], [0.125, 3.0, 5.0]]


@pytest.mark.parametrize(
    "text",
    [
        "0-4,2500\n5-9,1500\n65+,6000\n",
        "age,people\n0-4,2500\n5-9,1500\n65+,6000\nTotal,10000\n",
        "age,2020\nAll ages,10000\n0-4,2500\n5-9,1500\n65+,6000\n",
        "Census\n\nÂge;Effectif\n0-4;2 500\n5-9;1 500\n65+;6 000\n;10 000\nSource: a census\n",
        '"","age","n"\n"1","0-4",2500\n"2","5-9",1500\n"3","65+",6000\n',
        'population,group\n"2,500",0-4\n"1,500",5-9\n"6,000",65+\n',
        "0-4 2500\n5-9   1500\n65+ 6000\n",
        "age,people\n0-4,2500\n5-9,1500\n65+,6000\nSource,2008\n",
        "Age,M,F\n0-4,1300,1200\n5-9,700,800\n65+,2000,4000\n",
        "country,0-4,5-9,65+,Total\nFrance,2500,1500,6000,10000\n",
    ],
)
def test_a_table_of_groups(text):
    names, shares, people, _ = read_sizes(text.encode(), "ages.csv")
    assert (names, shares.tolist(), people) == (BANDS, [0.25, 0.15, 0.6], 10_000)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.000,5.000\n1.000,7.000\n2.000,9.5\n", ["0", "1", "2"]),
        ("1.000000e+01 5\n2.000000e+00 700\n", ["10", "2"]),
        ("under 1,5\n1,7\n2,9\n3,4\n4,8\n5+,1\n", ["under 1", "1", "2", "3", "4", "5+"]),
        ("00_04,5\n05_09,7\n007,1\nNA,2\n", ["00_04", "05_09", "007", "NA"]),
    ],
)
def test_names_of_groups(text, names):
    assert read_sizes(text.encode(), "ages.csv").names == names


@pytest.mark.parametrize("dates", ["05-Sep,Oct-14", "2024-05-09,2014-10-01", "9/5/2024,10/14/2024"])
def test_age_bands_that_a_spreadsheet_took_for_dates(dates):
    text = "".join(f"{name},100\n" for name in f"0-4,{dates},15+".split(","))
    with pytest.warns(eg.EpigridWarning, match="would take for a date"):
        assert read_sizes(text.encode(), "ages.csv").names == ["0-4", "5-9", "10-14", "15+"]


@pytest.mark.parametrize("text", ["a,0.25\nb,0.749", "a,25%\nb,75%", "a;24,9\nb;75", "group,percent\na,25\nb,75"])
def test_shares_and_percentages_are_not_people(text):
    table = read_sizes(text.encode(), "ages.csv")
    assert (table.shares.tolist(), table.people) == (pytest.approx([0.25, 0.75], abs=1e-3), None)


def test_where_chooses_the_rows_of_groups():
    files = {"ages.csv": b"year,age,population\n2019,a,1\n2019,source,2\n2020,a,30\n2020,source,10\n"}
    text = 'groups = { file = "ages.csv"%s }\ndisease = { "I -> R" = { rate = 1 } }\nworld = { kind = "mixed" }'
    groups = eg.loads(text % ", where = { year = 2020 }", files).groups
    assert {name: group.share for name, group in groups.items()} == {"a": 0.75, "source": 0.25}
    with pytest.raises(eg.InputError, match=r"comes twice.*where"):
        eg.loads(text % "", files)


def test_further_columns_are_taken_or_named():
    with pytest.warns(eg.EpigridWarning, match='ignored: "men", "notes"'):
        table = read_sizes(b"age,men,total,IFR,notes\na,4,10,,x\nb,9,30,5%,y\n", "ages.csv", ["ifr", "r0"])
    assert (table.people, list(table.columns)) == (40, ["ifr"])
    np.testing.assert_equal(table.columns["ifr"], [np.nan, 0.05])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,1\nb,-2\n", 'line 2.*size of "b" is -2'),
        ("age,n\na,1\nb,\nc,3\n", 'line 3.*size of "b" is missing'),
        ("age,n\na,1\nb,many\nc,3\n", 'line 3.*"many" is not a number'),
        ("a,1\nb,2\na,3\n", 'line 3.*"a" comes twice'),
        ("a,1\n,2\nb,7\n", "line 2.*no name"),
        (",1500\na,2\nb,7\n", "line 1.*no name"),
        ("a,0\nb,0\n", "add up to 0"),
        ("5\n6\n", "one column"),
    ],
)
def test_a_bad_table_of_groups_is_named(text, words):
    with pytest.raises(eg.InputError, match=f"ages.csv.*{words}"):
        read_sizes(text.encode(), "ages.csv")


@pytest.mark.parametrize(
    "text",
    [
        "4,1.5,0\n2,7,1\n0.125,3,5\n",
        "  4   1.5 0\n  2   7   1 \n0.125 3 5e0\n",
        "Contacts at home\n\n4;1,5;0\n2;7;1\n0,125;3;5\nSource: a survey of 2008\n",
        "0-4\t5-9\t65+\n4\t1.5\t0\n2\t7\t1\n0.125\t3\t5\n",
        "65+,0-4,5-9\n5,0.125,3\n0,4,1.5\n1,2,7\n",
        "65+,5,0.125,3\n0-4,0,4,1.5\n5-9,1,2,7\n",
        "age,5-9,0-4,65+\n65+,3,0.125,5\n0-4,1.5,4,0\n5-9,7,2,1\n",
        '"","V1","V2","V3"\n"1",4,1.5,0\n"2",2,7,1\n"3",0.125,3,5\n',
        "0-4,5-9,age,65+,notes\n4,1.5,0-4,0,few\n2,7,5-9,1,\n0.125,3,65+,5,many\n",
        "Year,2008\n0-4,4,1.5,0\n5-9,2,7,1\n65+,0.125,3,5\nParticipants,7290\n",
        '"[0,5)","[5,10)","[65,Inf)"\n4,1.5,0\n2,7,1\n0.125,3,5\n',
        "Under 5,5 to 9 years,65 and over\n4,1.5,0\n2,7,1\n0.125,3,5\n",
        ",>=65,<5,Y5-9\nY_LT5,0,4,1.5\naged 5-9,1,2,7\nY_GE65,5,0.125,3\n",
        "age,5,0,65\n0,1.5,4,0\n5,7,2,1\n65,3,0.125,5\n",
        "X1,X2,X3\n4,1.5,0\n2,7,1\n0.125,3,5\n",
        '"X0.4" "X5.9" "X65."\n"0-4" 4 1.5 0\n"5-9" 2 7 1\n"65+" 0.125 3 5\n',
        ",0,1,2\n0,4,1.5,0\n1,2,7,1\n2,0.125,3,5\n",
        "0,1,2\n4,1.5,0\n2,7,1\n0.125,3,5\n",
        ",00_04,05_09,65+,Total\n00_04,4,1.5,0,5.5\n05_09,2,7,1,10\n65+,0.125,3,5,8.125\nTotal,6.125,11.5,6,23.625\n",
    ],
)
def test_a_matrix(text):
    assert read_matrix(text.encode(), "home.csv", BANDS).tolist() == MATRIX


@pytest.mark.parametrize(
    "text", [",10,0\n10,4,3\n0,2,1\n", "age,0,10\n0,1,2\n10,3,4\n", "0.0,1,2\n10.0,3,4\n", "1,2\n3,4"]
)
def test_labels_may_be_numbers(text):
    assert read_matrix(text.encode(), "home.csv", ["0", "10"]).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3,4\n", "2 rows and 2 columns of numbers, but there are 3 groups"),
        ("4,1,2,1\n3,4,1,1\n1,1,1,1\n2,2,2,2\n", "4 rows and 4 columns"),
        ("4,1.5,2,1\n1.5,4,1,1\n2,1,1,1\n1,1,1,2\n", "4 rows and 4 columns"),
        (",0,1\n0,1,2\n1,3,4\n", "2 rows and 2 columns"),
        ("4,1,0\n2,-7,1\n0,3,5\n", 'line 2, column 2: "-7" is negative'),
        ("4,1,0\n2,7,1\n0,3\n", "line 3, column 3: the entry is missing"),
        ("4,,\n2,7,\n0,3,5\n", "line 1, column 2: the entry is missing"),
        (",1,2\n2,7,1\n0,3,5\n", "line 1, column 1: the entry is missing"),
        ("4,x,0\n2,7,1\n0,3,5\n", 'line 1, column 2: "x" is not a number'),
        ("0-4,5-9,65+\n4,1,0\n2,7,1\n0,NA,5\n", 'line 4, column "5-9": the entry is missing'),
        ("0-4,5-9,75+\n4,1,0\n2,7,1\n0,3,5\n", r'column labels: "75\+". Did you mean "65\+"'),
        ("0-4,4,1,0\n0-4,2,7,1\n65+,0,3,5\n", 'two rows are labelled "0-4"'),
        ("age,0-4,5-9,65+\n0-4,,1,0\n5-9,2,7,1\n65+,0,3,5\n", 'line 2, column "0-4": the entry is missing'),
        ("", "no numbers"),
    ],
)
def test_a_bad_matrix_is_named(text, words):
    with pytest.raises(eg.InputError, match=f"home.csv.*{words}"):
        read_matrix(text.encode(), "home.csv", BANDS)


def pairs(header, row, labels=BANDS):
    """MATRIX in long format. Those who have the contacts vary fastest, as in R."""
    cells = [(labels[i], labels[j], MATRIX[i][j]) for j in range(3) for i in range(3)]
    return header + "\n" + "".join(row.format(*cell, n=n) + "\n" for n, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    "text",
    [
        pairs("from,to,value", "{0},{1},{2}"),
        pairs("age_group_to;age_group_from;participants;contacts", "{1};{0};99;{2}").replace(".", ","),
        pairs('"","age.group","contact.age.group","Freq"', '"{n}","{0}","{1}",{2}', ["[0,5)", "[5,10)", "65+"]),
        pairs("Var1,Var2,value", "{0},{1},{2}", [1, 2, 3]),
        pairs("", "{0} {1} {2}"),
    ],
)
def test_a_list_of_pairs(text):
    assert read_matrix(text.encode(), "home.csv", BANDS).tolist() == MATRIX


@pytest.mark.filterwarnings("ignore:.*reciprocal")
def test_where_chooses_among_countries_and_settings():
    labels, header = ["0 to 4", "5 to 9", "65+"], "iso3c,location_contact,age_contactor,age_cotactee,mean,sd"
    text = pairs(header, "FRA,work,{0},{1},1,1\nFRA,home,{0},{1},{2},1\nGBR,home,{0},{1},2,1", labels)
    keys = {
        "disease": {"S -> I": {"by": "I", "rate": 1}},
        "world": eg.Mixed(population=99),
        "start": {"I": 1},
        "days": 3,
    }
    written = "\n[contacts]\nhome = " + '{ file = "all.csv", where = { iso3c = "FRA", location_contact = "home" } }'
    groups = {name: {"share": share} for name, share in zip(BANDS, (0.3, 0.45, 0.25), strict=True)}
    typed = eg.Scenario(groups=groups, contacts={"home": MATRIX}, **keys)
    files = {"all.csv": text.encode()}
    from_file = eg.loads(eg.Scenario(groups=groups, **keys).to_toml() + written, files)
    np.testing.assert_equal(eg.run(eg.loads(from_file.to_toml(), files)).record, eg.run(typed).record)
    assert (read_matrix(text.encode(), "all.csv", BANDS, where={"iso3c": ("GBR",)}, value="sd") == 1).all()
    with pytest.raises(eg.InputError, match=r'3 rows give.*where = { "iso3c" = "FRA", "location_contact" = "work" }'):
        read_matrix(text.encode(), "all.csv", BANDS)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("5-9,0-4,2.0\n", "", 'no row gives the contacts of "5-9" with "0-4"'),
        ("5-9,0-4,2.0\n", "5-9,0-4,2\n5-9,0-4,3\n", "2 rows give.*Keep one row"),
        ("2.0", "-2", 'line 3, column "n": -2 is negative'),
        ("2.0", "NA", "line 3.*missing"),
        ("65+", "75+", r'line 4, column "from": unknown group "75\+"'),
        ("\n", ",7\n", 'add value = "COLUMN"'),
    ],
)
def test_a_bad_list_of_pairs_is_named(old, new, words):
    with pytest.raises(eg.InputError, match=f"home.csv.*{words}"):
        read_matrix(pairs("from,to,n", "{0},{1},{2}").replace(old, new).encode(), "home.csv", BANDS)


def test_a_workbook_with_a_sheet_for_each_country(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, factor in ((book.active, 1), (book.create_sheet("France"), 2)):
        for row in [["X1", "X2", "X3"], *(factor * np.array(MATRIX)).tolist()]:
            sheet.append(row)
    book.save(tmp_path / "all.xlsx")
    data = (tmp_path / "all.xlsx").read_bytes()
    assert (read_matrix(data, "all.xlsx", BANDS, "France") / 2).tolist() == MATRIX
    with pytest.warns(eg.EpigridWarning, match="which also has France"):
        assert read_matrix(data, "all.xlsx", BANDS).tolist() == MATRIX
