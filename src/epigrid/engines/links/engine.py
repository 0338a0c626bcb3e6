"""The `links` engine. A run takes one thread, and several runs go side by side."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epigrid.arrays import Array, Floats, Ints, require_memory, zeros_named
from epigrid.engines import records
from epigrid.engines.base import Engine, Job
from epigrid.engines.links.change import change
from epigrid.engines.links.graph import Graph
from epigrid.engines.links.layers import Layer
from epigrid.engines.links.moves import place_people, start, take, trace
from epigrid.engines.links.records import DRAWN, ENTERED, RANKED, RENEW_AT, TRIES, Hazards, LinkArrays, People
from epigrid.engines.loop import Hooks
from epigrid.engines.tracers import Tracers
from epigrid.errors import InputError
from epigrid.kernels.lanes import LANES
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.kernels.sets import assign, empty_sets
from epigrid.model.evaluator import HELD
from epigrid.model.resolved import KINDS

_GRAPH, _TIES, _NEVER = purpose("graph"), purpose("ties"), 2**62


class Community(NamedTuple):
    """The geometry that a world gives this engine."""

    people: int
    layers: Sequence[Layer]
    mean_links: float  # the mean summed weight of a person's links
    shared: int | None  # the key of the run whose graph all runs share, if they do
    rest: int  # a state
    placed: Ints  # (person, state, 0), for those whom [start] lists

    def graph_key(self, run_key: int) -> int:
        """The key from which a run draws its graph."""
        return key_of(_GRAPH, within=run_key if self.shared is None else self.shared)


class LinkEngine(Engine):
    """For a move by `cells`, the people stand in one row: person k is the cell [0, k]."""

    hooks = Hooks(start, change, take, trace)
    by_table = paintable = takes_turnover = traces = ranks = True
    arrays: LinkArrays

    def __init__(self, job: Job, community: Community, logs_cases: bool) -> None:
        model, disease, count, self._community = job.model, job.model.disease, community.people, community
        self.graph, self._tracers, register = (
            Graph(community.layers, count),
            Tracers(model, count),
            model.program.register,
        )
        layers, names, infections = self.graph.layers, len(disease.names), model.infections
        hazards = Hazards(
            np.array([list(map(register, a.weights)) for a in infections], np.int64).reshape(-1, disease.size),
            model.program.registers_of(each.weight * model.interventions.factor(each.name) for each in layers),
            np.array([KINDS.index(arrow.base.kind) for arrow in infections], np.int64),
            float(community.mean_links or 1),
            disease.in_contact,
            np.isin(np.arange(disease.size), [arrow.base.source for arrow in infections]),
            np.zeros((disease.size, len(infections))),
            np.zeros((len(layers), disease.size), np.int64),
            np.full(names + 1, -1.0),
        )
        if not model.traces:  # then it need not be compiled
            self.hooks = self.hooks._replace(relocate=None)
        super().__init__(job)
        self.most_steps = max(1, 2**27 // (self.graph.links.contacts.size + count))
        moves = [one.policy.move for one in model.interventions.each if one.policy.move]
        ranks = np.array([False] * len(job.opening.transfers) + [move.order != "random" for move in moves], np.bool_)
        traced = [[each.name in (trace.links or [each.name]) for each in layers] for trace in self._tracers.each]
        cases = count * (1 + len(moves) + len(traced)) * logs_cases  # a step cannot make more
        require_memory(16 * count * logs_cases, "the tree", "Use a smaller world, or do not record it.")
        states, clocks = np.zeros(count, np.uint16), np.zeros((count, 2), np.int32)
        self.arrays = LinkArrays(
            self.graph.links,
            People(states, clocks, np.arange(disease.size) % names, empty_sets(names, count)),
            hazards,
            self._tracers.arrays,
            np.array(traced, np.bool_).reshape(-1, len(layers)),
            community.rest,
            community.placed,
            ranks,
            times=np.zeros(count + 1),  # the pages of scratch cost memory only once they are used
            **zeros_named(np.uint32, ranking=count * any(ranks), listed=count),
            **zeros_named(np.int32, changes=(count + 1, 4), cases=(cases, 4)),
            **zeros_named(np.int64, tries=(3, TRIES + LANES), status=5),
        )

    @property
    def states(self) -> Array:
        """Per person."""
        return self.arrays.people.states

    def help(self) -> None:
        """Draw the run's graph, renew its links, or rank its people."""
        graph, status, phase = self.graph, self.arrays.status, self.cursor["phase"]
        if phase == records.START:
            graph.draw(self._community.graph_key(self.key))
            self._follow_graph(self.clock.steps_per_row)
            status[DRAWN] = 1 if graph.renews or (graph.random and self._community.shared is None) else -1
        elif phase == records.CHANGE:
            graph.renew(key_of(_GRAPH, self.step, within=self.key), self.clock.row_length)
            self._follow_graph(self.step + self.clock.steps_per_row)
        else:
            shuffled = generator(key_of(_TIES, within=self.key)).permutation(graph.people)
            self.arrays.ranking[:] = shuffled[np.argsort(-graph.strengths()[shuffled].round(9), kind="stable")]
            status[RANKED] = 1

    def paint(self, cells: Ints, becomes: Ints) -> Floats:
        for cell in cells[(cells[:, 0] != 0) | (cells[:, 1] < 0) | (cells[:, 1] >= self.graph.people)]:
            last = self.graph.people - 1
            raise InputError(
                f"{cell.tolist()} is nobody. On a network, the cells [0, 0] to [0, {last}] are its people."
            )
        people = np.unique(cells[:, 1])
        people = people[becomes[self.states[people]] >= 0]
        old = self.states[people].astype(np.int64)
        cases = [self.model.disease.makes_case(state, becomes[state]) for state in old.tolist()]
        assert self._laid is not None
        place_people(*self._laid[:2], np.column_stack([people, becomes[old], np.array(cases, np.int64)]))  # type: ignore[arg-type]
        return 1.0 * np.bincount(old, minlength=len(becomes))[:, None]

    def snapshot(self) -> dict[str, Array]:
        stored = {"states": self.states.copy(), "entered": self.arrays.people.clocks[:, ENTERED].copy()}
        return stored | self.graph.snapshot() | self._tracers.snapshot(self._row)

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        people, per_row = self.arrays.people, self.clock.steps_per_row
        people.states[:], people.clocks[:, ENTERED] = snapshot["states"], snapshot["entered"]
        names = people.name_of.astype(np.uint16)[people.states]
        for name in range(len(people.by_name.words)):
            assign(people.by_name, name, np.packbits(names == name, bitorder="little"))
        self.counts[:, 0] = np.bincount(people.states, minlength=len(self.counts))
        self.memory[HELD, 0] = self._tracers.restore(snapshot, self._row)
        self.graph.restore(snapshot)
        self._follow_graph(max(-(-self.step // per_row), 1) * per_row)
        self.arrays.status[DRAWN] = 0

    def _drive(self, tick: Callable[[], object] = lambda: None) -> None:
        self.arrays.status[DRAWN] = min(self.arrays.status[DRAWN], 0)  # Ctrl-C may have left it for another run
        super()._drive(tick)

    def _follow_graph(self, renew_at: int) -> None:
        if self.arrays.links is not self.graph.links:
            self.arrays = self.arrays._replace(links=self.graph.links)
        self.arrays.status[[RENEW_AT, RANKED]] = renew_at if self.graph.renews else _NEVER, 0
