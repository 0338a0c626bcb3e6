"""Zones from polygons, and rasters that are placed by a world file, rotated or sheared."""

import importlib.util
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import epigrid as eg
from epigrid.io.rasters.grid import LON_LAT, reprojected
from epigrid.studio import sources

WEST, EAST = shapely.box(10, 50, 11, 52), shapely.box(11, 50, 12, 52)
HALVES = {"Łódź": 400, "Plzeň": 600}


def people_of(scenario):
    return eg.run(scenario).array(by_place=True).sum("state")[0, 0].to_pandas().to_dict()


@pytest.fixture
def country(landscape, asc):
    def make(zones, people=((100, 200), (300, 400)), **world):
        return landscape({"population": asc(people, 10, 50, 2 / len(people)), "zones": zones, **world}, days=0)

    return make


@pytest.fixture
def geojson(tmp_path):
    def write(*features, **more):
        listed = [
            {"type": "Feature", "properties": {"name": own} if isinstance(own, str) else own, "geometry": shape}
            for own, shape in features
        ]
        text = json.dumps({"type": "FeatureCollection", "features": listed, **more}, default=shapely.geometry.mapping)
        (tmp_path / "zones.geojson").write_text(text)
        return str(tmp_path / "zones.geojson")

    return write


@pytest.fixture
def layer(tmp_path):
    raw = pytest.importorskip("pyogrio.raw")

    def write(name="zones.shp", crs=LON_LAT, names=tuple(HALVES), **keys):
        shapes = shapely.transform([WEST, EAST], lambda x, y: reprojected(x, y, LON_LAT, crs), interleaved=False)
        columns = {"code": np.array([7.0, 9.0]), "NAME_1": np.array(names, dtype=object)}
        raw.write(
            tmp_path / name,
            shapely.to_wkb(shapes),
            [*columns.values()],
            [*columns],
            crs=crs,
            geometry_type="Polygon",
            **keys,
        )
        return str(tmp_path / name)

    return write


def zipped(*paths):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for path in paths:
            archive.write(path, f"download/{path.name}")
            archive.writestr(f"__MACOSX/download/._{path.name}", "")
    return data.getvalue()


def test_zones_read_the_same_in_every_form(country, geojson, layer, tmp_path):
    mercator = [shapely.box(1.1e6, 6e6, 1_224_514, 7e6), shapely.box(1_224_514, 6e6, 1.4e6, 7e6)]
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    assert people_of(country(geojson(*zip(HALVES, mercator, strict=True), crs=named))) == HALVES
    files = [
        geojson(*zip(HALVES, (WEST, EAST), strict=True)),
        layer("utm.shp", "EPSG:32632", encoding="cp1250"),
        layer("zones.gpkg", "EPSG:3035"),
        layer("bare.shp", encoding="utf-8"),
        layer("old.shp", encoding="cp1250"),
    ]
    for name in ("bare.cpg", "bare.prj", "old.cpg"):
        (tmp_path / name).unlink()
    (tmp_path / "utm.dbf").rename(tmp_path / "utm.DBF")
    (tmp_path / "all.zip").write_bytes(zipped(*tmp_path.glob("utm.*")))
    for name in [*files, str(tmp_path / "all.zip")]:
        assert people_of(country(name)) == HALVES, name
    assert people_of(country({"file": files[1], "name": "CODE"}, regions={"9": "East"})) == {"7": 400, "East": 600}


def test_zones_in_degrees_on_a_projected_raster(landscape, tif, geojson):
    world = {"population": tif(np.full((2, 5), 10), 1_222_514, 6.6e6, 1000, "EPSG:3857")}
    scenario = landscape(world | {"zones": geojson(("West", WEST), ("East", EAST))}, days=0)
    assert people_of(scenario) == {"West": 40, "East": 60}


def test_holes_islands_enclaves_namesakes_and_cells_in_no_zone(country, geojson):
    def cells(row, column, rows=1, columns=1):
        return shapely.box(10 + column / 2, 52 - (row + rows) / 2, 10 + (column + columns) / 2, 52 - row / 2)

    people = 2 ** np.arange(16).reshape(4, 4)
    zones = geojson(
        ("enclave", cells(0, 0)),
        ("ring", cells(0, 0, 3, 3) - cells(1, 1)),
        ("isles", cells(0, 3) | cells(3, 0)),
        ("isles", cells(2, 3)),
        ("coast", cells(3, 2, 1, 0.3)),
        ("abroad", cells(9, 9)),
        ("capital", shapely.Point(10.2, 50.2)),
        ("lost", None),
        ("tiny", cells(0.1, 1.1, 0.1, 0.1)),
    )
    drawn = np.array([list(row) for row in ("erri", "r.r.", "rrri", "i.c.")])
    with pytest.warns(eg.EpigridWarning, match='1 zone too small for any cell.*"tiny"'):
        found = people_of(country(zones, people))
    names = {"e": "enclave", "r": "ring", "i": "isles", "c": "coast", ".": "elsewhere"}
    assert found == {name: people[drawn == letter].sum() for letter, name in names.items()}


@pytest.mark.parametrize(
    "columns",
    [
        {"GID_2": "ab", "NAME_0": "GG", "NAME_2": "WE", "VARNAME_2": ["x", None]},
        {"ADM1_PCODE": "ab", "ADM0_EN": "GG", "ADM1_EN": "WE"},
        {"shapeID": "ab", "shapeName": "WE"},
        {"code": "ab", "Nom": "WE"},
        {"area": [1.5, 2.5], "district": "WE"},
    ],
)
def test_the_column_of_names_is_found(country, geojson, columns):
    features = [({key: values[row] for key, values in columns.items()}, (WEST, EAST)[row]) for row in range(2)]
    assert people_of(country(geojson(*features))) == {"W": 400, "E": 600}


def test_a_shapefile_travels_whole(country, layer, tmp_path):
    scenario = country(layer("zones.shp", "EPSG:32632", ["Genčve", "Čaj"], encoding="cp1250"))  # only the .cpg tells
    expected, packed, text = {"Genčve": 400, "Čaj": 600}, scenario.packed(), scenario.to_toml()
    eg.Simulation(scenario).save(tmp_path / "a.sim")
    parts = sorted(tmp_path.glob("zones.*"))
    uploads = {path.name: path.read_bytes() for path in [*parts, tmp_path / "people.asc"]}
    in_a_zip = sources.unpacked({"z.zip": zipped(*parts), "people.asc": uploads["people.asc"]})[1]
    for path in parts:
        path.unlink()
    (tmp_path / "sent").mkdir()
    packed.save(tmp_path / "sent/a.toml")
    for copy in (
        pickle.loads(pickle.dumps(packed)),
        tmp_path / "sent/a.toml",
        eg.Simulation.restore(tmp_path / "a.sim").scenario,
        sources.read(text, {}, uploads),
        sources.read(text.replace("zones.shp", "z.zip"), {}, in_a_zip),
    ):
        assert people_of(copy) == expected


def test_namesakes_in_two_folders_keep_their_own_projections(country, layer, tmp_path):
    (tmp_path / "zones").mkdir()
    (tmp_path / "people.prj").write_text("Projection GEOGRAPHIC")
    country(layer("zones/people.shp", "EPSG:32632")).packed().save(tmp_path / "a.toml")
    assert people_of(tmp_path / "a.toml") == HALVES


def test_layers_are_chosen(country, layer, tmp_path):
    for name, names in (("provinces", "AB"), ("districts", "CD")):
        layer("all.gpkg", names=list(names), layer=name)
        layer(f"{name}.shp", names=list(names))
    (tmp_path / "all.zip").write_bytes(zipped(*tmp_path.glob("provinces.*"), *tmp_path.glob("districts.*")))
    for name in (str(tmp_path / "all.gpkg"), str(tmp_path / "all.zip")):
        chosen = country({"file": name, "layer": "districts"})
        assert people_of(eg.loads(chosen.to_toml(), chosen.packed().files.packed)) == {"C": 400, "D": 600}
        with pytest.raises(eg.InputError, match="has the layers provinces, districts. Choose one"):
            eg.Simulation(country(name))


def test_bad_zones_are_named(country, landscape, geojson, layer, tmp_path, monkeypatch):
    def refused(scenario, message):
        with pytest.raises(eg.InputError, match=message):
            eg.Simulation(scenario)

    good = geojson(("West", WEST))
    refused(country({"file": good, "name": "nane"}), 'unknown column "nane". Did you mean "name"')
    refused(country(good, regions={"Wets": "A"}), 'Did you mean "West"')
    refused(landscape({"map": "T.", "zones": good}), "need a landscape with coordinates")
    refused(country(geojson(("far", shapely.box(50, 10, 52, 12)))), "no zone anywhere")
    refused(country(geojson(("town", shapely.Point(11, 51)))), "no polygons")
    refused(country(geojson(("metres", shapely.box(5e5, 5e6, 6e5, 6e6)))), "names no projection")
    refused(country(geojson(("odd", {"type": "Polygon", "coordinates": [[1, 2]]}))), "not .*GeoJSON")
    for suffix, spoil, message in [
        (".shp", lambda data: data[:-40], "cut short"),
        (".shp", lambda _: b"<OGRVRTDataSource/>", "not a shapefile"),
        (".shx", lambda _: b"x", "damaged"),
        (".dbf", lambda data: data[:-30], "damaged|cut short"),
        (".dbf", lambda _: b"", "damaged|cut short"),
        (".dbf", None, r"its \.dbf is missing"),
    ]:
        path = Path(name := layer()).with_suffix(suffix)
        data = path.read_bytes()
        path.write_bytes(spoil(data)) if spoil else path.unlink()
        refused(country(name), message)
        path.write_bytes(data)
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name in ("pyogrio", "rasterio") else find(name)
    )
    refused(country(name), r'a shapefile \(unlike GeoJSON\) needs the "geo" extra')
    assert people_of(country(geojson(("West", WEST)))) == {"West": 400, "elsewhere": 600}


def test_a_world_file_places_a_tiff_or_a_picture(landscape, geojson, asc, tmp_path):
    pytest.importorskip("rasterio")
    Image.fromarray(np.float32([[100, 200], [300, 400]])).save(tiff := str(tmp_path / "plain.tif"))
    Image.fromarray(np.uint8([[(255, 0, 0), (0, 0, 255)]])).save(png := str(tmp_path / "drawn.png"))
    (tmp_path / "plain.TFW").write_text("1,0\r\n0\r\n0\r\n-1,0\r\n10,5\r\n51,5\r\n")
    (tmp_path / "drawn.pgw").write_text("1\n0\n0\n-2\n10.5\n51\n")
    zones, kinds = geojson(("West", WEST), ("East", EAST)), {"red": {"people": 400}, "blue": {"people": 600}}
    for world in (
        {"population": tiff, "zones": zones},
        {"map": png, "terrain": kinds, "zones": zones, "crs": "degrees"},
        {"population": tiff, "zones": png, "regions": {"red": "West", "blue": "East"}},
    ):
        scenario = landscape(world, days=0).packed()
        assert people_of(scenario) == {"West": 400, "East": 600}
        assert eg.Simulation(scenario).picture().grid.bounds == (10, 12, 50, 52)
    assert eg.Simulation(landscape({"population": tiff, "cell_size": 3})).picture().grid.bounds == (0, 6, 0, 6)
    (tmp_path / "plain.TFW").write_text("1\n0\n0\n-1\n")
    with pytest.raises(eg.InputError, match="plain.TFW: a world file must hold six numbers"):
        eg.Simulation(landscape({"population": tiff}))


@pytest.mark.parametrize("turn", [(-1, 0, 0, -1), (0, 1, 1, 0), (0.8, 0.6, 0.6, -0.8), (1, 0.5, 0, -1)])
def test_a_turned_grid_keeps_its_people_where_they_live(landscape, tmp_path, turn):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(*1000 * np.array(turn[:2]), 5e5, *1000 * np.array(turn[2:]), 5e6)
    people, zones = np.full((30, 20), 100.0), np.repeat([1.0, 2.0], 300).reshape(30, 20)
    people[4, 15], people[20:, :5] = 1e6, -1
    for name, values in (("p.tif", people), ("z.tif", zones)):
        with rasterio.open(tmp_path / name, "w", "GTiff", 20, 30, 1, "EPSG:32632", place, "float64") as file:
            file.write(values, 1)
    scenario = landscape(
        {"population": str(tmp_path / "p.tif"), "zones": str(tmp_path / "z.tif"), "nodata": -1}, days=0
    )
    picture = eg.Simulation(scenario).picture()
    found, (x, y) = picture.counts.sum(axis=0), np.meshgrid(picture.grid.xs, picture.grid.ys)
    assert found.sum() == people[people > 0].sum() and picture.grid.dx * picture.grid.dy == pytest.approx(1e6)
    city = [np.average(each, weights=found * (found > 1000)) for each in (x, y)]
    assert city == pytest.approx(rasterio.transform.xy(place, 4, 15), abs=150)
    by_zone = people_of(scenario)
    assert by_zone["2"] == pytest.approx(25_000, abs=20 * 100 / 2)  # the border may shift by half a cell
    assert by_zone.get("elsewhere", 0) == 0
