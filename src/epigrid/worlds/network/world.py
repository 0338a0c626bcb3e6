"""The network world. Its people keep their places in the graph, and change only their states."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epigrid.arrays import Array, Ints
from epigrid.engines.base import Job
from epigrid.engines.links.engine import Community, LinkEngine
from epigrid.engines.links.graph import Edges, check_fits
from epigrid.engines.links.tree import LinkTree
from epigrid.errors import InputError, located, quoted
from epigrid.kernels.random import key_of
from epigrid.model.arrows import ANYONE, OUT, where_of
from epigrid.model.disease import Disease
from epigrid.model.expression import evaluate_integer
from epigrid.model.resolved import Contacts
from epigrid.worlds.base import Extras, Setup, World
from epigrid.worlds.initial_state import opening_of
from epigrid.worlds.network.kinds import link_kinds, mean_links
from epigrid.worlds.network.layers import layer_of, read_file
from epigrid.worlds.network.picture import NetworkPicture, Painter
from epigrid.worlds.network.roster import Roster
from epigrid.worlds.network.settings import Network
from epigrid.worlds.network.structure import Structure

if TYPE_CHECKING:
    import pandas as pd


class NetworkWorld(World):
    """`layers` are the laws and the files that graphs are made from, and `edges` gives the graph of the current run."""

    engine: LinkEngine
    branching = True
    _tree: LinkTree | None = None

    def __init__(self, settings: Network, setup: Setup) -> None:
        super().__init__(settings, setup)
        _refuse_what_it_lacks(setup.disease)
        setup.start.allow("a network", "people")
        files, self.layers = {}, []
        for name, layer in settings.links.items():
            with located(f"[world.links] {name}"):
                files[name] = read_file(layer, setup) if layer.file else None
        with located("[world]"):
            listed = [len(layer.degrees) for layer in settings.links.values() if isinstance(layer.degrees, list)]
            people = max(listed, default=None) if settings.population is None else settings.population
            people = None if people is None else evaluate_integer(people, setup.values, "population", 1, 2e9)
            check_fits([], people or 0)
            self.roster = Roster([edges.names for edges in files.values() if edges], people)
        for name in sorted(settings.links):
            with located(f"[world.links] {name}"):
                self.layers.append(layer_of(name, settings.links[name], files[name], self.roster, setup))
        with located("[world]"):
            check_fits(self.layers, self.roster.size)
        placed, mean = self._placed(), mean_links(self.layers)
        counts = np.bincount(placed[:, 1], minlength=self.disease.size).astype(np.float64)
        counts[setup.start.rest] += self.roster.size - len(placed)
        self.opening, shared = (
            opening_of(setup, counts[:, None]),
            key_of(setup.seed, 0) if settings.same_graph else None,
        )
        self.community = Community(self.roster.size, self.layers, mean, shared, setup.start.rest, placed)
        self.link_kinds = link_kinds(self.layers, setup.step)
        self.contacts = Contacts(mean, mean, 1.0, min((1 - layer.renew) ** setup.step for layer in self.layers))
        self._calibrate(setup.step, mean, links=self.link_kinds)
        self._file_notes = {name: edges.notes if edges else () for name, edges in files.items()}

    def structure(self) -> Structure:
        return Structure(self.community, self._file_notes)

    def edges(self) -> dict[str, Edges]:
        """Each layer's links as they stand, between people by index. A run must have been started."""
        return self.engine.graph.edges()

    def states(self) -> Ints:
        """Per person, their state's index in `scenario.states`."""
        return np.asarray(self.disease.column_of[self.engine.states])

    def picture(self, limit: int | None) -> NetworkPicture:
        return self._painter.picture()

    def extras(self) -> Extras:
        tables = self._tree_tables(self._tree) if self._tree else {}
        return Extras(tables=tables | ({"links": self._links_table()} if "links" in self.setup.record else {}))

    def snapshot(self) -> dict[str, Array]:
        return super().snapshot() | self._painter.snapshot() | (self._tree.snapshot() if self._tree else {})

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if (people := snapshot["states"].size) != self.roster.size:
            raise InputError(f"[world]: population must stay {people:,} to go on with this run.")
        super().restore(snapshot)
        self._painter.restore(snapshot)
        if self._tree:
            self._tree.restore(snapshot)

    def _engine(self, job: Job) -> LinkEngine:
        engine = LinkEngine(job, self.community, "tree" in self.setup.record)
        self._painter = Painter(engine, self.roster)
        self._tree = LinkTree(engine) if "tree" in self.setup.record else None
        return engine

    def _placed(self) -> Ints:
        """Those whom [start] lists, as `Community.placed`."""
        placed = dict[int, int]()
        for line in self.setup.start.placed:
            with located(line.where):
                for name, person in zip(
                    line.people or (), self.roster.indices(line.people or ()).tolist(), strict=True
                ):
                    if person in placed:
                        raise InputError(f"{quoted(name)} is listed twice, and can start in one state only.")
                    placed[person] = line.state
        return np.array([(*pair, 0) for pair in placed.items()], np.int64).reshape(-1, 3)

    def _people(self, source: Ints, target: Ints, **between: Array) -> "pd.DataFrame":
        """A table of pairs, which ends with their names if these are text."""
        import pandas as pd

        table = {"source": self.roster.numbers(source), "target": self.roster.numbers(target), **between}
        if self.roster.names:
            table |= {"source_name": self.roster.named(source), "target_name": self.roster.named(target)}
        return pd.DataFrame(table)

    def _tree_tables(self, tree: LinkTree) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        target, steps, source, layer = tree.cases().T
        place, names = np.full(target.size, self.places[0], object), np.array([*tree.layers, ""], object)
        cases = self._people(source, target, place=place, layer=names[layer])
        cases.insert(0, "day", self.clock.time(steps).round(9).astype(np.int64 if self.clock.step % 1 == 0 else float))
        return {"tree": cases, "unfinished": pd.DataFrame({"target": self.roster.numbers(tree.infected())})}

    def _links_table(self) -> "pd.DataFrame":
        import pandas as pd

        edges, tables = self.edges(), []
        for name, (pairs, weights, days) in edges.items():
            columns = {"layer": np.full(len(pairs), name, object), "weight": weights}
            if any(each.days is not None for each in edges.values()):
                columns["day"] = np.full(len(pairs), np.nan) if days is None else days
            tables.append(self._people(*pairs.T, **columns))
        return pd.concat(tables, ignore_index=True)


def _refuse_what_it_lacks(disease: Disease) -> None:
    disease.refuse_delay("a network")
    for source, target, _ in disease.vital if not disease.hosts else ():
        if source != ANYONE or target == OUT:
            raise InputError(
                f"{where_of(source, target)}: the people of a network are fixed, as their links are. Write "
                '"* -> S", by which a newborn takes the place and the links of each who leaves; or use a mixed world, '
                "patches or a lattice."
            )
    if disease.ages:
        raise InputError(
            "[groups] becomes: on a network people keep their links, and so their group. Use a mixed world, patches "
            "or a lattice."
        )
    if disease.size >= 2**16:
        raise InputError("[disease]: a network tells at most 65,535 pairs of state and group apart.")
