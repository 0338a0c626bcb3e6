"""Towns and flows in the shapes that people have them."""

import numpy as np
import pytest
from helpers import SIR

import epigrid as eg
from epigrid.worlds.towns.flows import flows_of
from epigrid.worlds.towns.table import towns_of

TOWNS = "id,name,region,population\n0101,Aton,North,1000\n0102,Beton,North,2000\n0205,Ceton,South,3000\n"
FLOWS = [[0, 30, 10], [50, 0, 0], [10, 20, 0]]


def read(table, towns=TOWNS, where=None, keys=None):
    """The towns' people, and the flows as a matrix."""
    world = {"kind": "cities", "towns": {"file": "t.csv", "where": where or {}} if isinstance(towns, str) else towns}
    world["flows"] = {"file": "f.csv", **(keys or {})} if isinstance(table, str) else table
    files = {"t.csv": str(towns).encode(), "f.csv": str(table).encode()}
    scenario = eg.loads(eg.Scenario(parameters={"n": 10}, disease=SIR, world=world).to_toml(), files)
    found = towns_of(scenario.world.towns, scenario.setup())
    origin, destination, people = flows_of(scenario.world.flows, scenario.setup(), found)
    matrix = np.zeros((found.people.size,) * 2)
    matrix[origin, destination] = people
    return found.people.tolist(), matrix.tolist()


@pytest.mark.parametrize(
    "table",
    [
        ",Aton,Beton,Ceton\nAton,500,30,10\nBeton,50,900,0\nCeton,10,20,700\n",
        "Commuters\n\nfrom/to;Ceton;Aton;Beton;Total\nBeton;;50;x;50\nAton;10;x;30;40\nCeton;x;10;20;30\n"
        "Total;10;60;50;120\nSource: a census\n",
        "origin,101,102,205\n101,0,30,10\n102,50,0,0\n205,10,20,0\n",
        "0,101,102,205\n101,0,30,10\n102,50,0,0\n205,10,20,0\n",
        "To,To,,To,\nAton,Beton,From,Ceton,Remarks\n0,30,Aton,10,\n50,0,Beton,0,checked\n10,20,Ceton,0,\n",
        "Year,2008\n,Aton,Beton,Ceton\n,-,-,-\nAton,0,30,10\nBeton,50,0,0\nCeton,10,20,0\nSource,a census\n",
        ",Aton,Beton,Ceton\nAton,,30,10\nBeton,50,,\nCeton,10,20,\nSource,2008\n",
        "from,to,flow\n101,102,30\n101,205,10\n102,101,50\n205,101,10\n205,102,20\nSource:,INSEE,2008\n",
        "Year,2008\nx,30,10\n50,x,\n10,20,x\nRows,3\n",
        "from,to,flow,,\n101,102,30,a,b\n101,205,10\n102,101,50\n205,101,10\n205,102,20\n",
        "500,30,10\n50,900,0\n10,20,700\n",
        ",30,10\n50,,\n10,20,\n",
        "# by numpy\n0.0e+00 3.0e+01 1.0e+01\n5.0e+01 0.0e+00 0.0e+00\n1.0e+01 2.0e+01 0.0e+00\n",
        "Beton,Aton,Ceton\n0,50,0\n30,0,10\n20,10,0\n",
        "102,101,205\n0,50,0\n30,0,10\n20,10,0\n",
        "Beton,0,50,0\nAton,30,0,10\nCeton,20,10,0\n",
        '"Aton" "Beton" "Ceton"\n"Aton" 0 30 10\n"Beton" 50 0 0\n"Ceton" 10 20 0\n',
        ",0,1,2\n0,0,30,10\n1,50,0,0\n2,10,20,0\n",
        '"","V1","V2","V3"\n"1",0,30,10\n"2",50,0,0\n"3",10,20,0\n',
        "to,from,count\n102,101,30\n205,101,10\n101,102,50\n101,205,10\n102,205,5\n102,205,15\n",
        [[0, "3 * n", 10], [50, 7, 0], [10, 20, 0]],
        np.array(FLOWS),
        {"Aton": {"Beton": 30, "Ceton": "n"}, "0102": {"Aton": 50}, "Ceton": {"Aton": 10, "Beton": 20}},
    ],
)
def test_every_shape_of_flows_reads_the_same(table):
    assert read(table)[1] == FLOWS


@pytest.mark.parametrize("towns", [[1000, "200 * n", 3000], {"A": 1000, "B": {"population": 2000}, "C": 2999.6}])
def test_towns_written_out(towns):
    assert read(FLOWS, towns) == ([1000, 2000, 3000], FLOWS)


def test_flows_to_other_places_are_left_out_on_request():
    with pytest.warns(eg.EpigridWarning, match="left out 1 row, 8 people"):
        assert read("from,to,flow\nAton,Beton,30\nAton,Abroad,8\n", keys={"outside": "drop"})[1][0] == [0, 30, 0]
    with pytest.warns(eg.EpigridWarning, match="left out 2 cells, 9 people"):
        assert read(",Aton,Beton,Abroad\nAton,0,30,8\nAbroad,1,0,0\n", keys={"outside": "drop"})[1][0] == [0, 30, 0]


@pytest.mark.parametrize("table", ["0,30,10\n50,0,0\n0,0,0", "from,to,flow\n101,102,30\nBeton,Aton,50\n101,205,10"])
def test_where_keeps_some_towns_and_their_flows(table):
    with pytest.warns(eg.EpigridWarning, match="10 people"):
        assert read(table, where={"region": "north"}) == ([1000, 2000], [[0, 30], [50, 0]])


def test_where_chooses_a_year():
    towns, table = "name,year,pop\nA,2020,5\nB,2020,6\nA,2021,7\nB,2021,8\n", "from,to,year,flow\nA,B,1,2\nA,B,2,3\n"
    assert read(table, towns, {"year": 2021}, {"where": {"year": 2}}) == ([7, 8], [[0, 3], [0, 0]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": "from,to,flow\nAton,Abroad,8\n"}, 'unknown place "Abroad".*outside = "drop"'),
        ({"table": "from,to,flow\nX,Y,8\n", "keys": {"outside": "drop"}}, "none of its flows"),
        ({"table": "from,to,flow\nAton,Beton,30\nAton,Ceton,X\nBeton,Aton,5\n"}, 'line 3, column "flow": "X" is not'),
        ({"table": "from,to,flow\nCeton,Aton,X\nAton,Beton,30\n"}, 'line 2, column "flow": "X" is not'),
        ({"table": FLOWS, "towns": "name,pop\nA,1\nB,many\nC,3\n"}, 'line 3, column "pop": "many" is not'),
        ({"table": "home,work,n\n101,102,3\n102,101,4\n205,101,1\n"}, 'add origin = "COLUMN"'),
        ({"table": "101,102,3\n102,101,4\n205,101,1\n"}, 'add origin = "COLUMN"'),
        ({"table": "1,2\n3,4\n"}, "2 rows of 2 numbers, and there are 3 towns"),
        ({"table": ",Aton,Beton\nAton,0,-3\nBeton,1,0\n"}, 'line 2, column "Beton" is "-3"'),
        ({"table": ",Aton,Beton\nAton,0,3\nBetn,1,0\n"}, 'line 3: unknown place "Betn"'),
        ({"table": "Aton,Beton,Ceton\n0,30,10\n50,0,0\n"}, "2 rows of 3 numbers. Label both"),
        ({"table": ",Aton,Beton,Ceton\nAbroad,,3,\nAton,0,3,1\n"}, 'line 2: unknown place "Abroad"'),
        ({"table": [[0, 1], [1, 0]]}, "3 rows of 3 numbers"),
        ({"table": {"Aton": {"Beton": -1}}}, "the flow from Aton to Beton is -1"),
        ({"table": {"Aton": 3}}, "Aton is 3; it must be a table"),
        ({"table": FLOWS, "where": {"region": "Nort"}}, 'Did you mean "North"'),
        ({"table": {"Aton": {"Ceton": 1}}, "where": {"region": "North"}}, "not among the towns that where keeps"),
        ({"table": "from,to,flow\nAton,Beton,1", "towns": TOWNS + "9,Aton,X,5", "where": {"region": "North"}}, "codes"),
        ({"table": FLOWS, "towns": {"A": {"population": 1, "lat": 4}}}, "lat and lon for every town"),
        ({"table": FLOWS, "towns": {"A": -1}}, '"A": population is -1'),
    ],
)
def test_bad_tables(keys, message):
    with pytest.raises(eg.InputError, match=message):
        read(**keys)


@pytest.mark.parametrize(
    ("cell", "words"), [(-1, "from 0102 to 0205 is -1"), ("-n", "from 0102 to 0205"), (np.nan, "not a usable number")]
)
def test_a_bad_cell_of_a_written_matrix(cell, words):
    with pytest.raises(eg.InputError, match=words):
        read([[0, 1, 2], [3, 0, cell], [0, 0, 0]])


def test_a_last_row_with_one_flow_is_no_note():
    with pytest.raises(eg.InputError, match='unknown place "Abroad"'):
        read(",Aton,Beton,Ceton\nAton,,30,10\nBeton,50,,\nCeton,10,20,\nAbroad,2008\n")
