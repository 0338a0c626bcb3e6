"""Pictures of a network: who is drawn, where, and with which links; and the maps and films made of them."""

import numpy as np
import pytest
from network_twin import network
from PIL import Image
from scipy.spatial.distance import pdist, squareform

import epigrid as eg
from epigrid.worlds.network import picture as pictures

TOWN = {"home": {"households": 4, "weight": 3}, "class": {"households": 20}, "town": {"random": 4}}


def pairs_in(picture, name):
    layer = next(layer for layer in picture.layers if layer.name == name)
    return {frozenset(picture.names[end] for end in pair) for pair in layer.pairs.tolist()}


def assert_has_the_links(simulation):
    picture, links = simulation.picture(), simulation.result().tables["links"].astype(str)
    links = links[links.source.isin(picture.names) & links.target.isin(picture.names)]
    for name, own in links.groupby("layer"):
        assert pairs_in(picture, name) == set(map(frozenset, zip(own.source, own.target, strict=True)))


@pytest.mark.parametrize("from_a_matrix", [False, True])
def test_housemates_lie_nearest_and_nobody_overlaps(from_a_matrix):
    homes = np.kron(np.eye(100), np.ones((4, 4))) - np.eye(400)
    links = {"home": homes, "town": {"random": 4}} if from_a_matrix else TOWN
    picture = eg.Simulation(network(links, population=400), 1).picture()
    nearest = np.argsort(squareform(pdist(picture.points)), axis=1)[:, 1:4]
    assert pairs_in(picture, "home") == {
        frozenset(map(str, (one, other))) for one in range(400) for other in nearest[one]
    }
    assert pdist(picture.points).min() > picture.dot
    assert picture.layers[-1].name == "home"
    assert len({layer.colour for layer in picture.layers}) == len(links)


def test_links_are_short_where_the_graph_allows():
    picture = eg.Simulation(
        network({"ring": {"small_world": {"degree": 4, "rewire": 0.02}}}, population=500), 1
    ).picture()
    lengths = np.hypot(*np.diff(picture.points[picture.layers[0].pairs], axis=1)[:, 0].T)
    assert lengths.mean() < pdist(picture.points).mean() / 5


@pytest.mark.parametrize("people", [200, 9000])
def test_people_stay_in_place_while_states_and_links_change(people, tmp_path):
    scenario = network(TOWN | {"town": {"random": 4, "renew": 0.5}}, population=people)
    simulation = eg.Simulation(scenario, 1, record=["links"])
    first = simulation.picture()
    simulation.advance(3)
    simulation.switch(scenario.replace(policy=[{"scale": {"class": 0.25}}]))
    simulation.save(tmp_path / "paused.epigrid")
    for later in (simulation.picture(), eg.Simulation.restore(tmp_path / "paused.epigrid").picture()):
        np.testing.assert_array_equal(later.points, first.points)
        np.testing.assert_array_equal(later.states, simulation._world.states()[first.people])
        assert pairs_in(later, "town") != pairs_in(first, "town")
        assert {layer.name: layer.factor for layer in later.layers} == {"class": 0.25, "town": 1, "home": 1}
    assert_has_the_links(simulation)
    np.testing.assert_array_equal(eg.Simulation(scenario, 1).picture().points, first.points)
    simulation.reset(run=1)
    assert_has_the_links(simulation)
    assert not np.array_equal(simulation.picture().points, first.points)


def test_a_large_network_is_sampled_around_its_first_cases_and_the_figure_says_so():
    scenario = network(TOWN, population=20_000, days=2)
    simulation = eg.Simulation(scenario, 1, record=["links"])
    picture, links = simulation.picture(), simulation.result().tables["links"]
    cases = picture.people[picture.states == scenario.states.index("I")]
    near = links[links.source.isin(cases) | links.target.isin(cases)]
    assert cases.size == 3
    assert {*near.source, *near.target} <= set(picture.people)
    assert len(pairs_in(picture, "home")) == picture.people.size / 4 * 6  # whole households
    note = eg.plot_strip(eg.run(scenario, seed=1), [0, 2]).legends[0].get_title().get_text()
    assert note.startswith(f"A sample of {picture.people.size:,} of the 20,000 people")


def test_drawing_changes_no_run():
    scenario = network(
        TOWN, population=200, days=9, policy=[{"when": "I > 9", "delay": 1, "lasts": 2, "scale": {"town": 0}}]
    )
    simulation = eg.Simulation(scenario, 1)
    while simulation.picture() and not simulation.finished:
        simulation.advance()
    for watched, plain in zip(simulation.result().record, eg.run(scenario, seed=1).record, strict=True):
        np.testing.assert_array_equal(watched, plain)


def test_a_timed_record_shows_the_links_of_the_day_and_names_stay_text(tmp_path):
    (path := tmp_path / "met.csv").write_text("time,who,whom\n0,ann,$\\bob$\n90000,$\\bob$,<i>cy\n")
    scenario = network({"_met": {"file": str(path), "time": "time", "seconds": 60}}, start={"I": 1}, days=2)
    simulation = eg.Simulation(scenario, 1)
    for other in ("ann", "<i>cy", "ann"):
        assert pairs_in(simulation.picture(), "_met") == {frozenset(["$\\bob$", other])}
        simulation.advance()
    figure = eg.plot_map(eg.run(scenario, seed=1))
    figure.savefig(tmp_path / "map.png")
    assert {text.get_text() for text in figure.axes[0].texts} == {"ann", "$\\bob$", "<i>cy"}
    assert figure.legends[0].texts[-1].get_text() == "_met"


def test_a_film_shows_a_layer_close(tmp_path):
    disease, policy = {"S -> I": {"by": "I", "chance": 0}}, {"when": "day >= 2", "scale": {"town": 0}}
    result = eg.run(network({"town": {"random": 4}}, disease, population=90, days=2, policy=[policy]), seed=1)
    eg.film(result, tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        inked = [film.seek(at) or (np.asarray(film.convert("L"))[60:400, :420] < 250).sum() for at in range(3)]
    assert inked[0] == inked[1] > 1.5 * inked[2]


def test_only_the_heaviest_of_very_many_links_are_drawn(monkeypatch):
    monkeypatch.setattr(pictures, "MOST_LINKS", 19)
    weights = np.triu(np.ones((20, 20)), 1) + np.eye(20, k=1)
    result = eg.run(network({"all": weights}, days=0), seed=1)
    assert pairs_in(eg.Simulation(result.scenario).picture(), "all") == {
        frozenset([str(k), str(k + 1)]) for k in range(19)
    }
    assert "only some are drawn" in eg.plot_map(result).legends[0].get_title().get_text()


@pytest.mark.parametrize(
    ("people", "layer"), [(1, {"random": 0}), (5000, {"random": 0}), (2, {"households": 2, "weight": 0})]
)
def test_networks_with_no_links_to_draw(people, layer):
    picture = eg.Simulation(network({"none": layer}, start={"I": 1}, population=people), 1).picture()
    assert np.isfinite(picture.points).all()
    assert picture.people.size == min(people, pictures.SAMPLE)
    assert not picture.layers[0].shades.any()
