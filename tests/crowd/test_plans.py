"""Walls drawn as lines, and plans in SVG and DXF as editors and CAD programs write them."""

import base64
import io
import json
import math
import sys
import zlib
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import ezdxf
import pytest
import shapely
from crowd_venues import steps_through_walls, tracked, venue

import epigrid as eg
from epigrid.errors import EpigridWarning
from epigrid.worlds.crowd.venue import Venue

ROOM, PILLAR, EXIT = shapely.box(0, 0, 10, 4), shapely.box(4, 0.5, 6, 2.5), shapely.box(9, 3, 10, 4)
FLOOR, WALK = ROOM - PILLAR, {"people": 1, "from": "start", "to": "exit"}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The venue of a plan with this content. `floor` holds further keys of the floor."""
    monkeypatch.chdir(tmp_path)

    def read(suffix, content, areas=None, floor=None, **world):
        if isinstance(content, ezdxf.document.Drawing):
            content.saveas("plan.dxf")
        else:
            (tmp_path / f"plan.{suffix}").write_bytes(content if isinstance(content, bytes) else content.encode())
        scenario = venue({"file": f"plan.{suffix}", **(floor or {})}, areas or {}, {"people": 1}, **world).packed()
        return Venue(scenario.world, scenario.setup())

    return read


def assert_same(shape, expected, within=1e-3):
    assert (shape ^ expected).area < within


@pytest.mark.parametrize(
    "name, low, high",
    [("geojson-walls", 13, 15), ("floor-svg", 6.2, 7), ("floor-dxf", 6.2, 7), ("half-metre-door", 60, 72)],
)
def test_the_files_that_were_misread_or_refused(name, low, high):
    path = Path(__file__).parent / "faults" / f"{name}.toml"
    assert low < eg.run(eg.load(path), seed=1).summary().seconds_until_empty[0] < high


# GeoJSON and WKT

WALL = shapely.LineString([(5, 0), (5, 3)])


def geojson(*features):
    listed = [{"type": "Feature", "properties": {"name": n}, "geometry": s.__geo_interface__} for n, s in features]
    return json.dumps({"type": "FeatureCollection", "features": listed})


def in_degrees(shape):
    return shapely.transform(shape, lambda points: [2.35, 60] + points / [111_195 / 2, 111_195])


@pytest.mark.parametrize(
    "suffix, content",
    [
        ("wkt", f"{ROOM.wkt}\n{WALL.wkt}"),
        ("wkt", shapely.GeometryCollection([WALL, ROOM]).wkt),
        ("wkt", shapely.MultiLineString([ROOM.exterior, WALL]).wkt),
        ("geojson", geojson(("floor", ROOM), ("Inner Wall 2", WALL))),
        ("geojson", geojson(("floor", ROOM), (None, WALL))),
        ("geojson", geojson((None, ROOM), ("wall", WALL))),
        ("geojson", geojson(("shop", ROOM), ("wall", WALL))),
        ("geojson", geojson(("Wall Street", ROOM), ("Wall Street", WALL))),
        ("geojson", geojson(("walls", shapely.MultiLineString([ROOM.exterior, WALL])))),
        ("geojson", geojson(("floor", ROOM), ("wall", shapely.box(4.995, 0, 5.005, 3)))),
        ("geojson", geojson(("floor", in_degrees(ROOM)), ("wall", in_degrees(WALL)))),
    ],
)
def test_a_line_is_a_wall(read, suffix, content):
    assert_same(read(suffix, content).floor, ROOM - WALL.buffer(0.005))


def test_nobody_walks_or_infects_through_a_line():
    floor, areas = f"{ROOM.wkt} {WALL.wkt}", {"start": "POINT (4.5 1)", "exit": "POINT (5.5 1)"}
    tracks, _ = tracked(venue(floor, areas, WALK))
    assert tracks.y.max() > 3 and steps_through_walls(tracks, (ROOM - WALL.buffer(0.004)).wkt) == 0
    apart = [{"people": 1, "from": "start", "states": {"I": 1}}, {"people": 1, "from": "exit"}]
    assert [tracked(venue(each, areas, apart, minutes=1))[1].exposure > 0 for each in (floor, ROOM.wkt)] == [0, 1]
    with pytest.raises(eg.InputError, match="walled off"):
        tracked(venue(f"{ROOM.wkt} LINESTRING (5 0, 5 4)", areas, WALK))


def test_a_feature_that_is_not_used_is_named_and_can_be_used_or_ignored(read):
    content, areas = geojson(("floor", ROOM), ("kiosk", PILLAR), ("exit", EXIT)), {"exit": "plan.geojson"}
    with pytest.warns(EpigridWarning, match=r'not used: "kiosk" \(1 Polygon\)\. .*walls = \["kiosk"\]'):
        assert_same(read("geojson", content, areas).floor, ROOM)
    assert_same(read("geojson", content, areas, {"walls": "Kiosk"}).floor, FLOOR)
    assert_same(read("geojson", content, areas, {"ignore": ["k*"]}).floor, ROOM)
    with pytest.raises(eg.InputError, match='in walls: "kiosks". Did you mean "kiosk"'):
        read("geojson", content, areas, {"walls": "kiosks"})


# SVG


def svg(body, page='width="1000cm" height="400cm" viewBox="0 0 10 4"'):
    spaces = 'xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape" xmlns:xlink="http://www.w3.org/1999/xlink"'
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<svg xmlns="http://www.w3.org/2000/svg" {spaces} {page}>{body}</svg>'
    )


OUTLINE, POST = '<rect width="10" height="4"/>', '<rect x="4" y="1.5" width="2" height="2"/>'
INKSCAPE = svg(
    """<defs><marker id="Arrow"><path d="M 0,0 90,90 0,90 Z"/></marker></defs>
    <g inkscape:label="Layer 1" inkscape:groupmode="layer" id="layer1" transform="translate(0,257)">
      <rect style="fill:none;stroke:#000;stroke-width:0.264583" id="rect846" width="100" height="40"/>
      <g id="g12" transform="rotate(90)"><path id="path3" d="m 15,-60 h 20 v 20 h -20 z"/></g>
      <rect id="rect9" inkscape:label="Exit" x="90" width="10" height="10" style="fill:#f00"/>
      <text x="10" y="20"><tspan>Hall</tspan></text>
      <flowRoot><flowRegion><rect x="10" y="10" width="20" height="20"/></flowRegion></flowRoot>
      <g aria-label="I" id="text7"><path d="m 70,10 h 3 v 20 h -3 z"/></g>
    </g>""",
    'width="210mm" height="297mm" viewBox="0 0 210 297"',
)


@pytest.mark.parametrize(
    "content, scale",
    [
        (svg('<path fill-rule="evenodd" d="M0 0H10V4H0Z M4 1.5H6V3.5H4Z"/>'), None),
        (svg(OUTLINE + POST, 'width="10m" height="4m" viewBox="0,0,10,4"'), None),
        (svg(f'<g id="floor">{OUTLINE}</g><g id="Pillars">{POST}</g>'), None),
        (svg(f'<g class="floor">{OUTLINE}</g>{POST}'), None),
        (svg(f'<g id="outer-walls">{OUTLINE}</g>{POST}'), None),
        (svg(f'<g id="hall">{OUTLINE}</g><g id="pillar">{POST}</g>'), None),
        (svg(f'<g transform="scale(50)">{OUTLINE}{POST}</g>', 'width="500" height="200px"'), 0.02),
        (svg(f'<g transform="translate(-5 7)">{OUTLINE}{POST}</g>', 'viewBox="-5 7 10 4"'), 1),
        (
            svg(
                '<rect width="1000cm" height="400cm"/><rect x="400cm" y="150cm" width="2000mm" height="2000mm"/>',
                'width="1000cm" height="400cm"',
            ),
            None,
        ),
        (
            svg(
                f'{OUTLINE}<symbol id="s" viewBox="0 0 1 1"><rect width="1" height="1"/></symbol>'
                '<use xlink:href="#s" x="4" y="1.5" width="2" height="2"/>'
            ),
            None,
        ),
        (svg(f'{OUTLINE}<svg x="4" y="1.5"><rect width="2" height="2"/></svg>'), None),
        (
            svg(
                f'<g stroke="black" stroke-width=".01" fill="none"><polyline points="0,0 10,0 10,4"/>'
                f'<path d="M10 4H0V0"/></g>{POST}'
            ),
            None,
        ),
        (svg(OUTLINE + POST).encode("utf-16"), None),
    ],
)
def test_svg_gives_the_same_floor(read, content, scale):
    assert_same(read("svg", content, scale=scale).floor, FLOOR)


def test_an_inkscape_page_needs_its_scale_and_names_its_areas(read):
    plan = read("svg", INKSCAPE, {"exit": "plan.svg", "out": {"name": "rect9"}}, scale=0.1)
    assert_same(plan.floor, FLOOR)
    assert_same(plan.union(["exit"]), EXIT)
    assert_same(plan.union(["out"]), EXIT)
    with pytest.raises(eg.InputError, match=r"only 0.1 by 0.04 m.*scale = 0.1 for a page in millimetres at 1:100"):
        read("svg", INKSCAPE)


def test_svg_curves_and_thick_pens(read):
    body = """<circle r="1" transform="translate(3 2) skewX(20) scale(1 .5)"/>
    <path d="M7 0V3" fill="none" stroke="black" stroke-width="0.2"/><path d="M8 4a1 1 0 0 1 2 0z"/>"""
    assert read("svg", svg(OUTLINE + body)).floor.area == pytest.approx(40 - math.pi - 0.6, abs=0.03)


def test_svg_says_what_it_leaves_out(read):
    body = f'{OUTLINE}<image id="scan" width="9" height="4"/><g id="old" style="display:none">{POST}</g>'
    with pytest.warns(EpigridWarning, match=r'not used: "scan" \(1 image\), "old" \(1 hidden rect\)'):
        assert_same(read("svg", svg(body)).floor, ROOM)
    assert_same(read("svg", svg(body), {"old": "plan.svg"}, {"ignore": "scan"}).union(["old"]), PILLAR)
    with pytest.warns(EpigridWarning, match="gives no unit, so it is read as 10 by 4 metres"):
        assert_same(read("svg", svg(OUTLINE, 'viewBox="0 0 10 4"')).floor, ROOM)


# DXF


def lines(space, points, layer="A-WALL"):
    for start, end in pairwise(points):
        space.add_line(start, end, {"layer": layer})


def corners(shape, unit=1):
    return shapely.get_coordinates(shape) * unit


def cad_plan():
    """In millimetres: double walls of loose lines, a doorway with its swing, a column, a title block, and notes."""
    document = ezdxf.new("R2010", units=4)
    space = document.modelspace()
    walls = shapely.box(-0.2, -0.2, 10.2, 4.2) - ROOM - shapely.box(10, 3, 11, 4)
    lines(space, corners(walls, 1000))
    space.add_line((2000, 3), (2000, 2500), {"layer": "A-WALL"})  # it stops 3 mm short
    document.blocks.new("C1", base_point=(1, 1)).add_lwpolyline([(0, 0), (2, 0), (2, 2), (0, 2)], close=True)
    document.blocks.new("bay").add_blockref("C1", (500, 0), {"xscale": -1000, "yscale": 1000})
    space.add_blockref("bay", (5000, 1000), {"rotation": 90, "layer": "S-COLS"})
    document.blocks.new("DOOR-900").add_arc((0, 0), 1000, 90, 180)
    space.add_blockref("DOOR-900", (10_000, 3000), {"layer": "A-WALL"})
    space.add_lwpolyline(corners(shapely.box(-3, -3, 14, 8), 1000), dxfattribs={"layer": "Titleblock"})
    space.add_text("Hall", dxfattribs={"layer": "A-WALL", "insert": (1000, 1000)})
    space.add_linear_dim((0, -900), (0, 0), (10_000, 0), dimstyle="Standard", dxfattribs={"layer": "A-WALL"})
    lines(space, corners(EXIT, 1000), "EXIT")
    space.add_point((1000, 1000), {"layer": "Départ"})
    return document


def test_a_cad_plan(read):
    areas = {"exit": "plan.dxf", "start": {"name": "départ"}}
    with pytest.warns(EpigridWarning, match=r'not used: "DOOR-900" \(1 ARC\), "Titleblock" \(1 LWPOLYLINE\)'):
        plan = read("dxf", cad_plan(), areas)
    partition = shapely.LineString([(2, 0), (2, 2.5)]).buffer(0.005)
    assert_same(plan.floor, (FLOOR | shapely.box(10, 3, 10.2, 4)) - partition, 0.01)
    assert_same(plan.union(["exit"]), EXIT)
    floor = {"file": "plan.dxf", "ignore": ["door*", "titleblock", "exit"]}
    tracks, summary = tracked(venue(floor, areas | {"exit": "POINT (10.9 3.5)"}, WALK))
    assert tracks.x.max() > 10.5 and 7.5 < summary.seconds_until_empty < 10


@pytest.mark.parametrize(
    "release, units, unit", [("R2000", 6, 1), ("R2018", 5, 100), ("R2007", 1, 1 / 0.0254), ("R12", 0, 1000)]
)
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_dxf_units_releases_and_forms(read, release, units, unit, form):
    document, text = ezdxf.new(release, units=units), io.BytesIO() if form == "bin" else io.StringIO()
    for shape in (ROOM, PILLAR):
        document.modelspace().add_polyline2d(corners(shape, unit)[:-1], close=True)
    document.write(text, form)
    assert_same(read("dxf", text.getvalue(), scale=None if units else 0.001).floor, FLOOR)
    if not units:
        with pytest.raises(eg.InputError, match="does not say what a unit is.*scale = 0.001"):
            read("dxf", text.getvalue())


@pytest.mark.parametrize("end, encoding", [("  \r\n", "cp1252"), ("\r", "utf-8-sig"), ("\n", "utf-16")])
def test_dxf_saved_again_in_an_editor(read, end, encoding):
    text = (Path(__file__).parent / "faults" / "floor-dxf.dxf").read_text().replace("floor", "Étage")
    floor = read("dxf", text.replace("\n", end).encode(encoding), floor={"name": "étage"}).floor
    assert_same(floor, ROOM - shapely.box(4, 1, 6, 3))


def test_dxf_arcs_hatches_arrays_and_mirrored_entities(read):
    document = ezdxf.new(units=6)
    space = document.modelspace()
    space.add_lwpolyline(
        [(0, 0, 0), (10, 0, 1), (10, 4, 0), (0, 4, 0)], "xyb", close=True, dxfattribs={"layer": "Floor"}
    )
    space.add_hatch(dxfattribs={"layer": "Floor"}).paths.add_polyline_path(corners(PILLAR))
    space.add_lwpolyline(corners(PILLAR), dxfattribs={"layer": "Floor"})
    space.add_circle((-8, 2), 0.5, {"extrusion": (0, 0, -1)})
    document.blocks.new("post").add_ellipse((0, 0), (0.4, 0), 0.5)
    space.add_blockref("post", (1, 1), {"layer": "columns"}).grid((2, 2), (2, 1.5))
    floor = read("dxf", document).floor
    assert floor.area == pytest.approx(36 + math.pi * (2 - 0.25 - 4 * 0.08), abs=0.03)
    assert len(floor.interiors) == 6 and not floor.covers(shapely.Point(8, 2))


def test_dxf_says_what_it_leaves_out(read):
    document = ezdxf.new(units=6)
    space = document.modelspace()
    lines(space, corners(shapely.box(0, 0, 15, 4)))
    lines(space, [(10, 0), (10, 4)])
    lines(space, corners(PILLAR), "old walls")
    document.layers.add("old walls").freeze()
    space.add_xline((0, 0), (1, 1), {"layer": "A-WALL"})
    document.add_xref_def("site.dxf", "site")
    space.add_blockref("site", (0, 0))
    with pytest.warns(EpigridWarning) as caught:
        assert_same(read("dxf", document).floor, ROOM)
    room, unused = (str(each.message) for each in caught)
    assert "The room at (12.5, 2) has no door" in room
    assert '"old walls" (4 hidden LINE), "A-WALL" (1 XLINE), "site" (1 external reference or empty block)' in unused


@pytest.mark.parametrize(
    "suffix, content, message",
    [
        ("svg", svg(OUTLINE)[:-9], "not valid SVG"),
        ("svg", "<html/>", "not SVG"),
        ("svg", svg("<text>Hall</text>"), "no lines or shapes"),
        ("svg", svg('<image width="9" height="4"/>'), "no lines or shapes, only: image"),
        ("svg", svg('<path d="M0 0 L9"/>'), "a path, length or transform in it is not valid"),
        ("svg", svg('<g id="a"><use href="#a"/></g>'), "holds itself"),
        ("svg", svg('<path d="M0 0H9" stroke="red" stroke-width=".01"/>'), "walls that enclose a space"),
        ("svg", svg('<rect width="900" height="400"/>', ""), "does not say what a unit is"),
        ("dxf", "0\nSECTION\n2\nENTITIES\n0\nLINE\n", "cut short"),
        ("dxf", b"AC1032\0\0", "DWG file"),
        ("dxf", ezdxf.new(), "no lines or shapes"),
        ("dwg", "", "Export the plan as DXF"),
    ],
)
def test_a_bad_plan_is_refused(read, suffix, content, message):
    with pytest.raises(eg.InputError, match=rf"floor: plan.{suffix}.*{message}"):
        read(suffix, content)


def test_an_area_that_the_plan_lacks_is_refused(read):
    with pytest.raises(eg.InputError, match='exits: plan.svg: unknown feature or layer "exits". Did you mean "Exit"'):
        read("svg", INKSCAPE, {"exits": "plan.svg"}, scale=0.1)


@pytest.mark.parametrize("suffix, library", [("svg", "svgelements"), ("dxf", "ezdxf.path")])
def test_without_the_extra_the_message_names_it(read, monkeypatch, suffix, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"epigrid.io.plans.{suffix}", raising=False)
    with pytest.raises(eg.InputError, match=rf'a plan in {suffix.upper()} needs the "plans" extra'):
        read(suffix, "")


# As QGIS and draw.io export them


def test_geojson_named_by_another_property_in_web_mercator(read):
    def at_60_north(shape):
        return shapely.transform(shape, lambda points: 2 * points + [1e6, 8_399_737.9])

    plan = json.loads(geojson(("floor", at_60_north(ROOM)), ("pillar", at_60_north(PILLAR))).replace("name", "Layer"))
    plan["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    assert_same(read("geojson", json.dumps(plan)).floor, FLOOR, 0.2)


def test_a_scale_that_does_nothing_is_mentioned(read):
    with pytest.warns(EpigridWarning, match="scale is not used"):
        read("geojson", geojson(("floor", ROOM)), scale=0.001)


def drawio(shapes, by_cell=True, diagram=""):
    """A page in centimetres. A shape is the box of a rectangle, its paint, and its label."""
    html = '<foreignObject><div xmlns="http://www.w3.org/1999/xhtml">{}</div></foreignObject><image width="9"/>'
    body = ""
    for cell, ((left, low, right, top), paint, label) in shapes.items():
        x, y, width, height = 100 * left - 0.5, 399.5 - 100 * top, 100 * (right - left), 100 * (top - low)
        rect = f'<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{paint}" stroke="{paint}"/>'
        text = f"<g><switch>{html.format(label)}</switch></g>" * bool(label)
        body += f'<g data-cell-id="{cell}"><g>{rect}</g><g>{text}</g></g>' if by_cell else rect + text
    head = f'xmlns="http://www.w3.org/2000/svg" viewBox="-0.5 -0.5 1000 400" content={quoteattr(diagram)}'
    return f"<svg {head}><g>{body}</g></svg>"


@pytest.mark.parametrize("by_cell", [True, False])
def test_drawio_labels_name_their_shapes_and_text_boxes_are_nothing(read, by_cell):
    shapes = {"a": (ROOM.bounds, "#000", ""), "b": (PILLAR.bounds, "#000", ""), "c": (EXIT.bounds, "#0f0", "Exit")}
    plan = drawio(shapes | {"d": ((1, 1, 2, 2), "none", "")}, by_cell)
    assert_same(read("svg", plan, {"exit": "plan.svg"}, scale=0.01).floor, FLOOR)


@pytest.mark.parametrize("packed", [False, True])
def test_drawio_stencils_are_walls_and_doors(read, packed):
    cell = '<mxCell id="{}" style="shape=mxgraph.floorplan.{};" parent="1"/>'.format
    model = f'<mxGraphModel><root><mxCell id="0"/>{cell("a", "room")}{cell("b", "doorLeft")}</root></mxGraphModel>'
    model = base64.b64encode(zlib.compress(quote(model).encode(), wbits=-15)).decode() if packed else model
    shapes = {"a": (ROOM.bounds, "#000", "Hall"), "b": (PILLAR.bounds, "#000", "")}
    with pytest.warns(EpigridWarning, match='not used: "door"'):
        plan = read("svg", drawio(shapes, diagram=f"<mxfile><diagram>{model}</diagram></mxfile>"), scale=0.01)
    assert_same(plan.floor, ROOM)
