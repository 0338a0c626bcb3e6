import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import lattice
from PIL import Image

import epigrid as eg
from epigrid.io.output import write_csv

STORED = Path(__file__).parents[1] / "stored"


def test_run_writes_every_kind_of_file(cli):
    files = ["a.csv", "a.nc", "a.png", "a.svg", "a.gif", "a.mp4"]
    flags = [part for name in files for part in ("--out", name)]
    others = ["--summary", "s.csv", "--map", "m.png", "--strip", "t.png", "--at", "0,4"]
    done = cli("run", "torus-sir", "--runs", 3, "--days", 4, "--seed", 1, "--set", "p1=0.3", *flags, *others, "--json")
    expected = eg.run(eg.load("torus-sir").set(p1=0.3), 3, 1, days=4)
    assert json.loads(done.stdout)["mean"]["attack"] == expected.summary().attack.mean()
    assert Path("a.csv").read_text().startswith("run,day,S,I,R,new_S,new_I,new_R\n0,0,1597,3,0,0,0,0\n")
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), expected.to_pandas())
    pd.testing.assert_frame_equal(pd.read_csv("s.csv"), expected.summary())
    assert sorted(path.name for path in Path().iterdir()) == sorted([*files, "s.csv", "m.png", "t.png"])
    assert Path("a.mp4").read_bytes()[4:8] == b"ftyp"
    with Image.open("a.gif") as film:
        assert film.n_frames == 5


@pytest.mark.parametrize("flag", ["--strip", "--map"])
def test_days_after_the_end_of_the_run_get_a_notice(cli, flag):
    disease = {"S -> I": {"by": "I", "chance": 1}, "I -> R": {"days": 1}}
    eg.Scenario(disease=disease, world={"kind": "lattice", "shape": [5, 5]}, start={"I": 1}).save("short.toml")
    assert "run ended on day 3" in cli("run", "short.toml", "--seed", 1, flag, "a.png", "--at", "1,50,100").stderr
    assert "ended" not in cli("run", "short.toml", "--seed", 1, flag, "a.png", "--at", "1,3").stderr


def test_a_strip_warns_of_days_after_the_end_of_the_run():
    disease = {"S -> I": {"by": "I", "chance": 1}, "I -> R": {"days": 1}}
    result = eg.run(eg.Scenario(disease=disease, world={"kind": "lattice", "shape": [5, 5]}, start={"I": 1}), seed=1)
    with pytest.warns(eg.EpigridWarning, match="run ended on day 3, so any later day shows day 3"):
        assert [axes.get_title("left") for axes in eg.plot_strip(result, [1, 50]).axes] == ["Day 1", "Day 3"]
    assert len(eg.plot_strip(result, [1, 3]).axes) == 2  # a warning would be an error here


def test_a_drawn_seed_is_shown_and_gives_the_run_again(cli):
    seed = re.search(r"seed (\d+)", cli("run", "torus-sir", "--out", "a.csv").stdout)[1]
    cli("run", "torus-sir", "--seed", seed, "--out", "b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["torus-sri"], 'mean "torus-sir"'),
        (["missing.toml"], "cannot read missing.toml"),
        (["torus-sir", "--set", "p3=1"], "Known: p1, p2"),
        (["torus-sir", "--set", "p1"], "NAME=VALUE"),
        (["torus-sir", "--set", "p1=nan"], "nan"),
        (["torus-sir", "--runs", 0], "runs is 0"),
        (["torus-sir", "--seed", -1], "seed is -1"),
        (["torus-sir", "--threads", 0], "threads is 0"),
        (["torus-sir", "--days", -1], "days is -1"),
        (["dense-sis", "--runs", 10**6, "--out", "no/a.csv"], "no folder"),
        (["dense-sis", "--runs", 10**6, "--out", "a.xyz"], "must end in"),
        (["dense-sis", "--runs", 10**6, "--out", "a.csv", "--summary", "a.csv"], "twice"),
        (["dense-sis", "--runs", 10**6, "--map", "a.png", "--at", "600"], "no day 600"),
    ],
)
def test_bad_arguments_are_refused_before_running(cli, arguments, words):
    assert words in cli("run", *arguments, code=2).stderr


def test_new_never_replaces_a_file(cli):
    assert "torus-sir" in cli("examples").stdout
    cli("new", "torus-sir")
    assert "already exists" in cli("new", "percolation", "torus-sir.toml", code=2).stderr
    assert eg.load("torus-sir.toml") == eg.load("torus-sir")


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "epigrid", "run", "--help"], capture_output=True, text=True
    )
    assert "--runs" in re.sub(r"\x1b\[[\d;]*m", "", done.stdout)
    assert not re.search(r"\b(numba|pandas|matplotlib|scipy)\b", done.stderr)


def test_netcdf_is_read_back_whole(tmp_path):
    result = eg.run(eg.load("torus-sir").set(p1=0.1), 5, seed=2**63 - 1)
    result.save(tmp_path / "a.nc")
    back = eg.open_result(tmp_path / "a.nc")
    assert (back.scenario, back.seed) == (result.scenario, result.seed)
    assert back.to_pandas().equals(result.to_pandas())
    assert back.summary().equals(result.summary())
    plain = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(plain.counts, result.counts)
    assert (plain.attrs["format"], plain.attrs["release"]) == (1, eg.__version__)
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:2000])
    with pytest.raises(eg.InputError, match="damaged"):
        eg.open_result(tmp_path / "b.nc")


def test_an_interrupted_film_leaves_the_old_file(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    (tmp_path / "a.gif").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        eg.film(eg.run("tiny-sis", seed=1), tmp_path / "a.gif", progress=interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_stays_text(cli):
    text = r"=SUM(A1) $\frac$ [/b] <i>"
    lattice(title=text, states={"R": {"label": "_" + text[9:]}}).save("a.toml")
    assert text in cli("run", "a.toml", "--out", "a.svg").stdout
    assert Path("a.svg").read_text().count(r"$\frac$") == 2
    write_csv("a.csv", [pd.DataFrame({"place": ["=1+1", "@x", "Lyon"], "n": [-1, 2, 3]})])
    assert Path("a.csv").read_text() == "place,n\n'=1+1,-1\n'@x,2\nLyon,3\n"


def test_a_state_has_one_colour_in_curves_maps_and_films(tmp_path):
    result = eg.run("quarantine", seed=1, days=40)
    colours = [line.get_color() for line in eg.plot(result).axes[0].lines]
    assert len(set(colours)) == 6
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    simulation = eg.Simulation("quarantine", seed=1)
    simulation.advance(40)
    np.testing.assert_array_equal(eg.plot_map(result).axes[0].images[0].get_array()[..., :3], rgb[simulation.grid])
    eg.film(result, tmp_path / "a.gif", frames=3)
    with Image.open(tmp_path / "a.gif") as film:
        film.seek(2)
        seen = {colour for _, colour in film.convert("RGB").getcolors()}
    assert set(map(tuple, rgb.tolist())) <= seen


def test_an_ensemble_is_drawn_as_its_median():
    result = eg.run("torus-sir", 9, seed=1)
    axes = eg.plot(result, ["I"]).axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.counts.sel(state="I").median("run"))
    assert len(axes.collections) == 1


def test_a_link_to_itself_cannot_be_written(cli, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    assert "cannot write" in cli("run", "tiny-sis", "--out", "loop/x.csv", code=2).stderr
