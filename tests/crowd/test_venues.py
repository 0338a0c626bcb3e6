"""Floor plans in each format, what is refused, and the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from crowd_venues import box, door, venue
from PIL import Image, ImageDraw

import epigrid as eg
from epigrid.worlds.crowd.venue import Venue

FLOOR, EXIT = shapely.box(0, 0, 10, 6) - shapely.box(2, 1, 4, 2), shapely.box(9, 4, 10, 6)


def features(change=lambda shape: shape):
    listed = [
        {"type": "Feature", "properties": {"name": name}, "geometry": change(shape).__geo_interface__}
        for name, shape in (("floor", FLOOR), ("exit", EXIT))
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed})


def in_degrees(shape):
    return shapely.transform(shape, lambda points: [2.35, 60] + points / [111_195 / 2, 111_195])


@pytest.mark.parametrize(
    "floor, exit_",
    [
        ("plan.wkt", EXIT),
        ("plan.geojson", "plan.geojson"),
        ("degrees.geojson", {"name": "exit"}),
        ("plan.png", {"colour": "red"}),
        ("clear.png", {"colour": "red"}),
    ],
)
def test_every_format_gives_the_same_venue(floor, exit_, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan.wkt").write_text(f"# a room\r\nSRID=2154;{FLOOR.wkt.lower()}\r\n", "utf-16")
    (tmp_path / "plan.geojson").write_text(features(), "utf-8-sig")
    (tmp_path / "degrees.geojson").write_text(features(in_degrees))
    for name, paper in (("plan.png", "white"), ("clear.png", "#00000000")):
        image = Image.new("RGBA", (100, 60), paper)
        ImageDraw.Draw(image).rectangle((20, 40, 39, 49), "black")
        ImageDraw.Draw(image).rectangle((90, 0, 99, 19), "#f01010")
        image.save(name)
    scale = {"scale": 0.1} if floor.endswith(".png") else {}
    scenario = venue(floor, {"exit": exit_}, {"people": 1, "to": "exit"}, **scale).packed()
    read = Venue(scenario.world, scenario.setup())
    assert (read.floor ^ FLOOR).area < 1e-4 and (read.union(["exit"]) ^ EXIT).area < 1e-4


TWO_ROOMS = "MULTIPOLYGON (((0 0, 5 0, 5 4, 0 4, 0 0)), ((5.01 0, 10 0, 10 4, 5.01 4, 5.01 0)))"
SLIT = (shapely.box(0, 0, 10, 4) - shapely.box(5, 0.3, 5.1, 4)).wkt
AREAS = {"lobby": box(0, 0, 2, 4), "gate": box(9, 0, 10, 4), "aisle": box(4, 0, 6, 4), "near": box(3, 0, 4, 1)}
WRONG_WAY = {"area": "aisle", "one_way": "west"}
LATER = {"parameters": {"on": 0}, "policy": {"when": "minute > 3", "set": {"on": 1}}}


@pytest.mark.parametrize(
    "world, walkers, message",
    [
        (
            {"floor": "POLYGON ((0 0, 9 4, 9 0, 0 4, 0 0))"},
            {},
            r"floor: the polygon is invalid: self-inter.*\(4.5, 2\)",
        ),
        ({"floor": "POLYGON ((0 0, 9 0, 9 4))"}, {}, "floor: .* is not valid WKT"),
        ({"floor": "POLYGON ((0 0, 9 0, 9 nan, 0 0))"}, {}, "floor: "),
        ({"floor": "a big hall"}, {}, "floor: .* is not WKT"),
        ({"floor": "LINESTRING (0 0, 9 9)"}, {}, "floor: it must be made of polygons"),
        ({"floor": "POLYGON EMPTY"}, {}, "floor: the shape is empty"),
        ({"floor": "absent.wkt"}, {}, "floor: cannot read"),
        ({"floor": box(0, 0, 1e6, 1e6)}, {}, "GB of memory"),
        ({"areas": AREAS | {"gate": box(20, 0, 21, 1)}}, {}, "gate: it is off the floor"),
        ({"areas": AREAS | {"gate": "POLYGON ((8 0, 9 4, 9 0, 8 4, 8 0))"}}, {}, "gate: the polygon is invalid"),
        ({}, {"to": "gates"}, 'to: unknown area "gates". Did you mean "gate"'),
        ({"floor": TWO_ROOMS}, {}, '"gate" is walled off from "lobby"'),
        ({"floor": SLIT}, {}, '"gate" is walled off from "lobby"'),
        ({"floor": TWO_ROOMS}, {"to": ["near", "gate"]}, '"gate" is walled off'),
        ({"floor": TWO_ROOMS}, {"from": "aisle"}, 'walled off from part of "aisle"'),
        ({"zones": WRONG_WAY}, {}, '"gate" is cut off by the one-way rules in "aisle" from "lobby"'),
        ({"zones": WRONG_WAY | {"when": "on"}, "top": LATER}, {}, '"gate" is cut off by the one-way rules'),
        ({"zones": WRONG_WAY | {"one_way": "east"}}, {"stops": {"at": "gate"}, "to": "near"}, '"near" is cut off'),
        ({"zones": WRONG_WAY | {"one_way": "nort"}}, {}, 'Did you mean "north"'),
        ({}, {"people": 60}, 'in "lobby": people is 60, more than fit'),
        ({"walkers": [{"people": 30, "from": "lobby"}] * 2}, {}, "more than fit"),
        ({"route": {"length": 0, "time": 0}}, {}, "route: length is 0 and time is 0"),
        ({"route": {"time": -1}}, {}, "route time is -1"),
        ({"contacts_every": 0}, {}, "contacts_every is 0"),
        ({}, {"people": 2.5}, "whole number"),
        ({}, {"speed": -1}, "speed is -1"),
        ({}, {"stops": {"at": "near", "pick": 2}}, "pick is 2"),
        ({}, {"states": {"I": 2}}, "states: I is 2"),
        ({"start": {"I": 9}}, {}, "there are only 5"),
        ({"start": {"I": 1}}, {"people": 0, "rate": 1}, "nobody is there at the start"),
        ({"start": {"I": {"cells": [[0, 0]]}}}, {}, "cells has no meaning"),
        ({"minutes": None}, {"rate": 1}, "minutes is missing"),
    ],
)
def test_bad_input_is_refused_by_name_before_the_run(world, walkers, message):
    walkers = {"people": 5, "from": "lobby", "to": "gate", **walkers}
    with pytest.raises(eg.InputError, match=message):
        eg.Simulation(venue(**{"floor": box(0, 0, 10, 4), "areas": AREAS, "walkers": walkers, **world}))


@pytest.mark.parametrize("people", [10, 100, 250])
def test_people_start_apart_and_in_their_area(people):
    start = {"I": {"count": 1, "place": "half"}}
    areas = {"a": box(1, 1, 11, 6), "half": box(1, 1, 6, 6)}
    scenario = venue(box(0, 0, 12, 8), areas, {"people": people, "from": "a"}, start=start)
    picture = eg.Simulation(scenario, seed=1).picture()
    points = picture.x + 1j * picture.y
    assert points.size == people and shapely.intersects_xy(shapely.box(1, 1, 11, 6), picture.x, picture.y).all()
    assert np.sort(abs(points[:, None] - points))[:, 1].min() >= 0.4
    assert picture.x[picture.state == scenario.states.index("I")].item() <= 6


def test_the_command_line_writes_tracks_counts_and_figures(cli):
    door(1, people=20).replace(start={"I": 2}).save("door.toml")
    figures = ["--figure", "density=d.png", "--figure", "exposure=e.png"]
    cli("run", "door.toml", "--seed", 1, "--tracks", "t.csv", "--out", "c.csv", "--out", "r.nc", *figures)
    tracks, counts, result = pd.read_csv("t.csv"), pd.read_csv("c.csv"), eg.open_result("r.nc")
    assert list(tracks)[-5:] == ["second", "id", "x", "y", "state"]
    assert tracks.groupby("id").second.diff().max() <= 1 and tracks.id.nunique() == 20
    assert list(counts.minute) == [0, 1] and (counts[["S", "E", "I", "R"]].sum(axis=1) == 20).all()
    assert tracks.second.max() == pytest.approx(result.measures["seconds_until_empty"][0], abs=0.25)
    assert eg.plot(result, view="exposure").axes[0].images[0].get_array().max() > 0
    eg.film(result, "f.gif", frames=3)
    assert Image.open("f.gif").n_frames == 3


def test_a_stored_run_goes_on():
    simulation = eg.Simulation.restore(Path(__file__).parents[1] / "stored" / "crowd-1.sim")
    assert (simulation.day, simulation.picture().x.size, simulation.counts["I"]) == (1, 3, 1)
    simulation.finish()
    assert simulation.picture().x.size == 0 and simulation.result().tables["tracks"].second.min() == 0
