"""Edge lists, timed records and GraphML as they are published, and graphs from Python."""

import gzip
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from network_twin import links_of, network
from scipy import sparse

import epigrid as eg
from epigrid.io.networks import Columns, read_edges

GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="edge" attr.name="hours" attr.type="double"><default>2</default></key>
<key id="v" for="node" attr.name="name" attr.type="string"/>
<graph edgedefault="undirected">
<node id="n0"><data key="v">ann</data></node><node id="n1"><data key="v">bob</data></node>
<node id="n2"><data key="v">cy</data></node><node id="n3"><data key="v">dee</data></node>
<edge source="n0" target="n1"/><edge source="n2" target="n1"><data key="d0">0.5</data></edge>
</graph></graphml>"""
TWO_KEYS = GRAPHML.replace("<graph ", '<key id="d1" for="edge" attr.name="hours"/><graph ').replace('"d0">0', '"d1">0')


def read(text, **columns):
    edges = read_edges(text if isinstance(text, bytes) else text.encode(), "x.csv", Columns(**columns))
    weights = [1] * len(edges.pairs) if edges.weights is None else edges.weights.tolist()
    return [(*map(str, edges.names[pair]), weight) for pair, weight in zip(edges.pairs, weights, strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        "ann,bob\nbob,cy\n",
        "cy bob\n  ann   bob",
        "Source;Target\r\nann;bob\r\n\r\ncy;bob\r\n",
        "person1\tperson2\nann\tbob\nbob\tcy\n",
        "# An undirected graph, of friends\n# FromNodeId\tToNodeId\nann\tbob\nbob\tcy\n",
        "% sym unweighted\n% 2 3 3\nann bob\nbob cy\n",
        "Friends\n\nfrom,to\nann,bob\nbob,cy\n",
        ",a,b\n0,ann,bob\n1,bob,cy\n",
        '"x" "y"\n"1" "ann" "bob"\n"2" "bob" "cy"\n',
        "ann bob {}\nbob cy {'colour': 'red', 'since': 3}\n",
        "```csv\nann,bob,1\nbob,cy,2\nTotal,,3\n```\n",
        "ann -> bob\nbob -> cy\n",
        "ann,bob,{}\nbob,cy,{'colour': 'red', 'since': 3}\n",
        ",0,1\n0,ann,bob\n1,bob,cy\n",
        "left,right,year\nann,bob,2001\nbob,cy,2002\n",
        "ann,bob\nbob,cy\n".encode("utf-16"),
        gzip.compress(b"ann\tbob\nbob\tcy\n", mtime=0),
        GRAPHML,
    ],
)
def test_an_edge_list_in_any_form(text):
    assert read(text) == [("ann", "bob", 1), ("bob", "cy", 1)]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Hours,Who,Whom\n2,ann,bob\n0.5,bob,cy\n", {"weight": "hours"}),
        ("x;one;two;w\nq;ann;bob;2\nq;bob;cy;0,5\n", {"weight": "w", "between": ("one", 3)}),
        ("ann bob 2\nbob cy 0,5\nann cy 0\n", {"weight": "3"}),
        ("ann bob {'weight': 2}\nbob cy {'a': 1, 'weight': 0.5}\n", {"weight": "weight"}),
        ("ann\tbob\t{'weight': 2}\nbob\tcy\t{'a': 1, 'weight': 0.5}\n", {"weight": "weight"}),
        (GRAPHML, {"weight": "hours"}),
        (TWO_KEYS, {"weight": "hours"}),
    ],
)
def test_weights(text, columns):
    assert read(text, **columns) == [("ann", "bob", 2), ("bob", "cy", 0.5)]


@pytest.mark.parametrize(
    ("text", "weight", "note", "links"),
    [
        ("1 1\n1 2\n2 1\n1 2\n", None, "1 self-link left out; 2 repeated links counted once", [("1", "2", 1)]),
        ("ann,bob\nAnn,bob\n", None, '"Ann" and "ann" were taken', [("Ann", "bob", 1), ("ann", "bob", 1)]),
        ("Id,Source,Target\n0,ann,bob\n", None, 'from "Source" and "Target"', [("ann", "bob", 1)]),
        ("from,to\nNA,1\n1,1e+05\n100000,1\n", None, "such as line 2.*both ways", [("1", "100000", 1)]),
        ("0,-1\n0,1\n", None, '"-1" was taken for a person', [("-1", "0", 1), ("0", "1", 1)]),
        ("(0, 0) (0, 1) {}\n(0, 1) (0, 1) {}\n", None, "1 self-link", [("(0, 0)", "(0, 1)", 1)]),
        ("p1,p2\np3,p3\n", None, "1 self-link", [("p1", "p2", 1)]),
        ("1 2 3\n2 1 3\n", 3, "listed both ways", [("1", "2", 3)]),
        ("1 2 3\n2 1 4\n", 3, "weights added up", [("1", "2", 7)]),
        ("a,b,weight\n1.0,2.0,3\n3.0,,1\n", None, 'column "weight" is not used.*such as line 3', [("1", "2", 1)]),
    ],
)
def test_it_says_what_it_did(text, weight, note, links):
    with pytest.warns(eg.EpigridWarning, match=note):
        assert read(text, weight=weight) == links


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("from,to\n1,2\n", {"weight": "hours"}, 'x.csv: unknown column "hours"'),
        ("1,2\n", {"between": (1, 3)}, "no column 3"),
        ("1,2,5\n2,3,-1\n", {"weight": 3}, "line 2.*must be a number, 0 or more"),
        ("t,i,j\nnoon,1,2\n", {"time": "t", "seconds": 20}, "is not a time"),
        ("#DIV/0!,1,2\n20,1,2\n", {"time": 1, "seconds": 20}, "is not a time"),
        ("ann\nbob\n", {}, "lists no links"),
        ("", {}, "lists no links"),
        ("0,1,0,0,1\n" * 5, {}, "looks like a matrix"),
        ("".join(f"{1000 + 20 * k} {k % 12} {(k + 5) % 12}\n" for k in range(60)), {}, "seems to hold times"),
        (",ann,bob\nann,0,1\nbob,1,0\n", {}, "looks like a matrix"),
        ("0 1 2 3\n1 2 3\n2 3\n3\n", {}, "lines of many lengths"),
        ("Ann Lee Bob {}\n", {}, 'as in "Ann Lee Bob"'),
        ("graph G {\n a -- b;\n}", {}, "Export it as GraphML"),
        ("t,i,j\n01/02/2020,1,2\n02/02/2020,1,2\n", {"time": "t", "seconds": 20}, "the day or the month"),
        (GRAPHML[:-30], {}, "not valid XML"),
        ("graph [\n node [ id 1 ]\n]", {}, "Export it as GraphML"),
    ],
)
def test_a_bad_file(text, columns, message):
    with pytest.raises(eg.InputError, match=message):
        read(text, **columns)


@pytest.mark.parametrize(
    "times", [(5000, 5020, 91_399, 91_400), ("03-01 09:00", "03-01 10:00", "03-02 08:59", "03-02 09:00")]
)
def test_a_timed_record_adds_up_each_day_and_repeats(times, tmp_path):
    rows = zip(times, ("7\t30", "30\t7", "7\t30", "30\t12"), strict=True)
    (tmp_path / "tij.dat").write_text("".join(f"{'2020-' * isinstance(t, str)}{t}\t{pair}\tA\tB\n" for t, pair in rows))
    layer = {"file": tmp_path / "tij.dat", "time": 1, "seconds": 20, "minutes": 2, "every": 7}
    scenario = network({"met": layer}, {"S -> I": {"by": "I", "chance": 1}}, {"I": {"people": [12]}}, days=9)
    links = links_of(scenario)[["source", "target", "weight", "day"]]
    np.testing.assert_allclose(links, [[7, 30, 0.5, 0], [12, 30, 1 / 6, 1]], rtol=1e-6)
    tree = eg.run(scenario, record=["tree"]).tables["tree"]
    assert tree[["day", "source", "target"]].values.tolist() == [[0, -1, 12], [2, 12, 30], [8, 30, 7]]


@pytest.mark.parametrize(
    "header, times, days",
    [
        ("day", (3, 5), [0, 2]),
        ("hours", (1, 49), [0, 2]),
        ("t", (1560396500000, 1560569300000), [0, 2]),
        ("t", ("11/06/2019 5:28", "13/06/2019 05:28"), [0, 2]),
        ("t", ("6/11/2019", "6/13/2019"), [0, 2]),
        ("t", ("9:00", "17:30:20"), [0]),
    ],
)
def test_times_as_they_are_written(header, times, days):
    text = f"{header},i,j\n" + "".join(f"{time},1,2\n" for time in times)
    assert read_edges(text.encode(), "x.csv", Columns(time=1, seconds=20)).days.tolist() == days


def test_files_share_their_people_within_a_larger_town(tmp_path):
    (tmp_path / "a.graphml").write_text(GRAPHML)
    (tmp_path / "b.txt").write_text("eve cy\n")
    links = {"a": tmp_path / "a.graphml", "b": tmp_path / "b.txt"}
    scenario = network(links, {"S -> I": {"by": "I", "chance": 1}}, {"I": {"people": "ann"}}, days=5)
    result = eg.run(scenario, record=["tree"])
    assert result.summary().S[0] == 1
    assert result.tables["tree"][["source_name", "target_name", "layer"]].values.tolist()[-1] == ["cy", "eve", "b"]
    town = scenario.set(**{"world.population": 40, "world.links.home": {"households": 4}})
    assert len(links_of(town)) == 3 + 60
    with pytest.raises(eg.InputError, match='unknown person "anne". Did you mean "ann"'):
        eg.run(scenario.replace(start={"I": {"people": "anne"}}))


class Graph:
    """As much of a NetworkX graph as is used."""

    def __iter__(self):
        return iter([2, 0, 1, 3])

    def is_multigraph(self):
        return False

    is_directed = is_multigraph

    def edges(self, data, default):
        return [(2, 0, {"weight": 0.5}.get(data, default)), (0, 1, default)]


def test_a_graph_or_a_matrix_from_python_is_saved_and_sent_with_its_scenario(tmp_path):
    upper = sparse.coo_array(([1, 0.5], ([0, 0], [1, 2])), shape=(4, 4))
    for graph in (Graph(), upper, sparse.csr_matrix(upper + upper.T), upper.toarray().T):
        scenario = network({"a": graph}).set(days=3)
        scenario.save(tmp_path / "saved.toml")
        elsewhere = eg.Scenario(disease=scenario.disease, world=scenario.world)
        for each in (
            scenario,
            pickle.loads(pickle.dumps(scenario.packed())),
            eg.load(tmp_path / "saved.toml"),
            elsewhere,
        ):
            assert links_of(each)[["source", "target", "weight"]].values.tolist() == [[0, 1, 1], [0, 2, 0.5]]
            assert sum(eg.Simulation(each).counts.values()) == 4
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert links_of(network({"a": np.array([[1, 2, 0], [3, 0, 0], [0, 0, 0]])})).weight.tolist() == [3]
    assert ["not symmetric" in str(said[0].message), "1 self-link" in str(said[1].message)] == [True, True]


def test_a_graph_may_be_taken_without_its_weights():
    assert links_of(network({"a": {"graph": Graph(), "attribute": None}})).weight.tolist() == [1, 1]


def test_pairs_or_a_table_from_python_and_people_as_python_holds_them(tmp_path):
    pairs, disease = [((0, 0), (0, 1)), ((0, 1), (1, 1))], {"S -> I": {"by": "I", "chance": 1}}
    for links in (pairs, {"a": pd.DataFrame(pairs, columns=["left", "right"])}):
        world = eg.Network(links=links)
        eg.Scenario(disease=disease, world=world, start={"I": {"people": [(0, 0)]}}, days=2).save(tmp_path / "s.toml")
        assert eg.run(tmp_path / "s.toml").counts.sel(state="I").values.tolist() == [[1, 2, 3]]
    table = pd.DataFrame({"run": 0, "t": [0, 86_400], "a": [5, 7], "b": [7, 10]})
    timed = network({"a": {"graph": table, "time": "t", "seconds": 900}}, disease, {"I": {"people": np.array([5])}})
    assert links_of(timed.set(days=1))[["source", "target", "day"]].values.tolist() == [[5, 7, 0], [7, 10, 1]]
