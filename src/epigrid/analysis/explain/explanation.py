"""`explain` and its result, `Explanation`."""

import copy
import math
from functools import cached_property

import numpy as np

from epigrid.analysis.explain import wording
from epigrid.analysis.explain.outlook import Outlook, Peak, outlook_of
from epigrid.analysis.explain.twin import twin_of
from epigrid.arrays import Floats
from epigrid.errors import InputError, located
from epigrid.io.output import PathLike
from epigrid.model.resolved import Infection, ResolvedDisease
from epigrid.model.roles import reached
from epigrid.running.scenario import Scenario, load
from epigrid.theory import equilibrium, growth
from epigrid.theory.passage import Passage, Passages

_CONTACTS = 8  # contacts per person, if the world specifies none
_TINY_SHARE = 1e-6  # of the population: the least endemic prevalence, and the seed if there are no cases


def explain(scenario: Scenario | PathLike) -> "Explanation":
    """Compute a scenario's mean durations, R0, growth rate, peak and final size, without stochastic runs.

    >>> told = explain("lattice-ebola")
    >>> round(told.r0, 6), round(told.mean_days["I"], 6), round(told.outcomes["I"]["D"], 6)
    (2.0, 11.0, 0.9)
    """
    return Explanation(load(scenario))


class Explanation:
    """Lazily computed properties of a scenario on day 0, without interventions. Shares are of the population."""

    view = "explain"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        with located(scenario.origin):
            if not scenario.compiled.links:
                raise InputError("explain reads the arrows of [disease], and there are none. Run it instead.")
            self._setup = setup = scenario.setup()
            self._world = world = scenario.world.build(setup)
        self._disease, self._contacts = world.disease, world.contacts
        self._resolved = world.disease.resolve()
        self._near = _CONTACTS if self._contacts.near is None else self._contacts.near
        self._groups = world.disease.groups.shares if world.disease.groups else np.ones(1)
        self._passages = Passages(self._resolved, None if world.continuous else setup.step)
        neighbours = self._contacts.full is not None
        self._setting = wording.Setting(self._passages.step, self._contacts.full or self._near, neighbours)

    def __repr__(self) -> str:
        return f"<Explanation of {self.scenario.title!r}: R0 {self.r0:.4g}>"

    @cached_property
    def arrows(self) -> list[wording.Meaning]:
        """Each transition's rate or probability in this world, before group factors are applied."""
        return wording.meanings(self._disease, self._ungrouped, self._setting)

    @property
    def infection_chance(self) -> float | None:
        """The daily transmission probability per infectious contact. None for a mass-action rate."""
        return None if self._main is None else wording.chance_per_contact(self._main, self._setting)

    @property
    def beta(self) -> float:
        """The main infection's β under homogeneous mixing: the force of infection is β·I/N at low prevalence."""
        main = self.mixed._main
        return 0.0 if main is None else main.strength * (1 if main.kind == "rate" else self.mixed._near)

    @property
    def mean_days(self) -> dict[str, float]:
        """The mean days in each compartment, ignoring infection; infinite if it has no other exit."""
        days = self._by_state(np.where(self._passage.days > 1e30, 1e300, self._passage.days), self._groups)
        return {name: stay if stay < 1e30 else math.inf for name, stay in days.items()}

    @property
    def outcomes(self) -> dict[str, dict[str, float]]:
        """Per compartment, the probability of each next compartment, ignoring infection."""
        rows = np.tensordot(self._groups, self._passage.jumps.reshape(self._groups.size, -1, self._disease.size), 1)
        return {
            name: {to: share for to, share in self._by_state(rows[self._disease.index(name)]).items() if share > 1e-14}
            for name in self.scenario.states
        }

    @cached_property
    def r0(self) -> float:
        """The basic reproduction number in this world, from the next-generation matrix (Diekmann et al. 1990)."""
        return growth.reproduction_number(self._resolved, self._generations, self._susceptible)

    @property
    def r_at_start(self) -> float:
        """The effective reproduction number in the initial state given by [start]."""
        return growth.reproduction_number(self._resolved, self._generations, self._start)

    @cached_property
    def mixed(self) -> "Explanation":
        """The explanation of the same population under homogeneous mixing; `self` if it already mixes so."""
        return Explanation(self._deterministic) if self._setting.neighbours else self

    @cached_property
    def growth_rate(self) -> float:
        """The initial exponential growth rate per day, under homogeneous mixing. NaN without transmission."""
        mixed = self.mixed
        return growth.growth_rate(mixed._passages, self._disease.infected, mixed._near, mixed._susceptible)

    @property
    def herd_immunity(self) -> float:
        """The herd immunity threshold under homogeneous mixing: 1 − 1/R0, or 0 if R0 ≤ 1."""
        return 1 - 1 / max(self.mixed.r0, 1)

    @property
    def peak(self) -> Peak | None:
        """Peak infectious prevalence under homogeneous mixing: `share`, `day`, `states`. None if it only rises."""
        return self._outlook.peak

    @property
    def endemic(self) -> bool:
        """Whether the infection persists in the mean-field model."""
        if self._endemic_level is not None:
            return True
        return bool(self._truncated and self._outlook.last @ self._disease.infected > _TINY_SHARE)

    @property
    def endless(self) -> bool:
        """Whether the mixed twin, without `days`, would run until the limit on a run's length."""
        return self._endemic_level is not None or self._truncated

    @property
    def final_size(self) -> float | None:
        """Infections per person in the mixed twin, initial cases included. None if endemic or not transmitted."""
        return self._outlook.attack if self._transmits and not self.endemic else None

    @cached_property
    def equilibrium(self) -> dict[str, float]:
        """Each compartment's final share: the mean-field endemic equilibrium, or else the mixed twin's end state."""
        if self._endemic_level is not None:
            return self._by_state(self._endemic_level)
        if not (self._transmits or self._varies):
            return self._by_state(equilibrium.long_run(self._passage, self._start))
        last, settles = self._outlook.last, self._outlook.over and not self._varies
        return self._by_state(equilibrium.long_run(self._passage, last) if settles else last)

    @cached_property
    def mixed_twin(self) -> Scenario:
        """The same disease, population, initial state and interventions in a mixed world, with method `daily`."""
        return self.twin("daily")

    def twin(self, method: str) -> Scenario:
        """As `mixed_twin`, with the given method."""
        if not self._people.any():
            raise InputError("nobody is there at the start, so this scenario has no mixed twin.")
        return self._twin(self._people, method)

    @property
    def warnings(self) -> list[str]:
        """Warnings about mean durations that the time step lengthens noticeably."""
        if self._passages.step is None:
            return []
        stays = Passages(self._ungrouped, self._passages.step).under().days.tolist()
        return wording.stretched(self._disease, self._ungrouped, stays, self._passages.step)

    @property
    def notes(self) -> list[str]:
        """Caveats on the assumptions behind the figures."""
        scenario, contacts, timed = self.scenario, self._contacts, self._world.clock.unit == "day"
        cells = self._transmits and self._setting.neighbours and timed
        notes = {
            "On a lattice the threshold lies above R0 = 1, since cases share their neighbours and soon use them up. "
            "Find it with epigrid threshold.": cells,
            f"The equilibrium is the mean field of {self._near:.4g} neighbouring cells, {contacts.filled:.0%} of them "
            "filled. Runs settle lower, the less people are reshuffled, as cases cluster.": cells
            and self._endemic_level is not None,
            f"R0 is that of days spent among {self._near:g} fixed neighbours. A visit to a venue is far shorter: run "
            "it for the infections to expect there.": self._transmits and not timed,
            "Nobody starts infected, so the peak and the end are for one first case in a million.": self._unseeded,
            "Strengths vary with day. R0, growth and stays are those of day 0, and the end is that of the run.": (
                self._varies
            ),
            "Arrows are shown before the groups' factors, and stays are means over the groups.": bool(scenario.groups),
            "Policies are left out. For their effect, use epigrid compare --without all.": bool(scenario.policy),
        }
        if self._endemic_level is None and self._truncated:
            notes[f"The infection is not gone by day {self._outlook.days:,.0f}; the end shown is that day."] = True
        return [note for note, holds in notes.items() if holds]

    @property
    def _transmits(self) -> bool:
        return bool(self._resolved.infections)

    @property
    def _truncated(self) -> bool:
        return self._transmits and self._deterministic.days is None and not self._outlook.over

    @property
    def _varies(self) -> bool:
        return self._disease.varies_with_day

    @cached_property
    def _ungrouped(self) -> ResolvedDisease:
        disease = copy.copy(self._disease)
        disease.groups = None
        return disease.resolve()

    @property
    def _main(self) -> Infection | None:
        infections, rest = self._ungrouped.infections, self._setup.start.rest
        return min(infections, key=lambda a: (not a.makes_case, a.source != rest), default=None)

    @cached_property
    def _passage(self) -> Passage:
        return self._passages.under()

    @cached_property
    def _generations(self) -> Floats:
        infected, mobility = self._disease.infected, self._disease.mobility()
        if self._setting.neighbours:
            return growth.among_neighbours(self._resolved, self._setup.step, infected, self._contacts, mobility)
        return growth.among_a_mass(self._passages, infected, self._near)

    @cached_property
    def _people(self) -> Floats:
        """The count in each compartment on day 0, sorted by compartment name."""
        with located(self.scenario.origin):
            people = self._world.initial_counts()
        return np.asarray(people.reshape(-1, len(self._disease.names)).sum(axis=0))

    @property
    def _unseeded(self) -> bool:
        roles = self._disease.roles
        cases = self._disease.flags(roles.infected | roles.passing)
        return self._transmits and not self._people[cases[: self._people.size]].any()

    @cached_property
    def _seeded(self) -> Floats:
        """`_people`, with a few cases if there are none."""
        people = self._people.copy()
        people[self._setup.start.rest] += not people.any()
        if self._main and self._unseeded:
            people *= 1 - _TINY_SHARE
            people[np.argmax(self._main.weights)] = people.sum() * _TINY_SHARE / (1 - _TINY_SHARE)
        return people

    @property
    def _start(self) -> Floats:
        return np.kron(self._groups, self._seeded / self._seeded.sum())

    @cached_property
    def _susceptible(self) -> Floats:
        """The disease-free state for R0: all in the main susceptible compartment, but other hosts keep their share.

        A compartment is not another host if it is linked to the main one by transitions (as by vaccination), if its
        infection has the same target, or if it is infected by the same compartments at a lower rate.
        """
        names, main, shares = self._disease.names, self._main, np.zeros(len(self._disease.names))
        if main is not None:
            arrows = [a for a in self._ungrouped.infections if a.makes_case]
            moves = {(name, p.move.to) for p in self.scenario.policy if p.move for name in p.move.from_ or ()}
            links = {(a.source, a.target) for a in self._ungrouped.arrows}
            links |= {(names.index(a), names.index(b)) for a, b in moves}
            caught, after = {a.target for a in arrows if a.source == main.source}, reached([main.source], links)
            hosts = [
                a.source
                for a in arrows
                if a.target not in caught
                and a.source not in after
                and main.source not in reached([a.source], links)
                and not (np.array_equal(np.sign(a.weights), np.sign(main.weights)) and a.strength < main.strength)
            ]
            if hosts:
                shares[[main.source, *hosts]] = self._seeded[[main.source, *hosts]]
            shares[main.source] += not shares.any()
        return np.kron(self._groups, shares / max(shares.sum(), 1e-300))

    @cached_property
    def _endemic_level(self) -> Floats | None:
        if self._varies or not self._transmits:
            return None
        model = self.mixed if self._world.continuous else self
        force = equilibrium.mean_field(model._passages, model._contacts, model._near)
        return equilibrium.endemic_level(model._passages, force, self._start, self._disease.infected)

    @cached_property
    def _deterministic(self) -> Scenario:
        twin = self._twin(self._seeded, "ode" if self._world.continuous else "daily")
        days = self.scenario.days if self._varies or not self._transmits else None
        return twin.replace(policy=None, days=days)

    @cached_property
    def _outlook(self) -> Outlook:
        level = self.mixed._endemic_level
        return outlook_of(self._deterministic, None if level is None else level[self._disease.infectious].sum())

    def _twin(self, people: Floats, method: str) -> Scenario:
        return twin_of(self.scenario, people, self._near * self._contacts.filled, len(self._world.places), method)

    def _by_state(self, values: Floats, weights: Floats | None = None) -> dict[str, float]:
        """Sum over the groups, giving a value per compartment in column order."""
        weighted = values if weights is None else values * np.repeat(weights, len(self._disease.names))
        return dict(zip(self.scenario.states, np.bincount(self._disease.column_of, weighted).tolist(), strict=True))
