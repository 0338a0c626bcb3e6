"""`explain` and its result, `Explanation`."""

import copy
import math
from functools import cached_property

import numpy as np

from epigrid.analysis.explain import start, wording
from epigrid.analysis.explain.contacts import ContactMatrix, contact_matrix
from epigrid.analysis.explain.notes import notes_of
from epigrid.analysis.explain.outlook import Outlook, Peak, outlook_of
from epigrid.analysis.explain.twin import twin_of
from epigrid.arrays import Floats
from epigrid.errors import InputError, located
from epigrid.io.output import PathLike
from epigrid.model.clock import LONGEST_RUN
from epigrid.model.resolved import Infection, ResolvedDisease, Transition, Turnover
from epigrid.running.scenario import Scenario, load
from epigrid.theory import equilibrium
from epigrid.theory.demography import Demography, long_run
from epigrid.theory.equilibrium import Equilibrium
from epigrid.theory.growth import Invasion
from epigrid.theory.metapopulation import APART, r0_of_towns
from epigrid.theory.passage import Passage, Passages
from epigrid.theory.reproduction import per_person
from epigrid.theory.strengths import Strengths, over_first_year, year_until
from epigrid.worlds.base import Coupled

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
    """Lazily computed properties of a scenario on day 0, without interventions. Shares are of the people."""

    view = "explain"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        with located(scenario.origin):
            if not scenario.compiled.arrows:
                raise InputError("explain reads the arrows of [disease], and there are none. Run it instead.")
            self._setup = setup = scenario.setup()
            self._world = world = scenario.world.build(setup)
        self._disease, self._contacts = world.disease, world.contacts
        self._near = _CONTACTS if self._contacts.near is None else self._contacts.near
        self._places, self._step = len(world.places), None if world.continuous else setup.step
        self._strengths = Strengths(world.disease, self._places)
        neighbours = self._contacts.full is not None
        self._setting = wording.Setting(self._step, self._contacts.full or self._near, neighbours)

    def __repr__(self) -> str:
        return f"<Explanation of {self.scenario.title!r}: R0 {self.r0:.4g}>"

    @cached_property
    def arrows(self) -> list[wording.Meaning]:
        """Each transition's rate or probability in this world, before group factors are applied."""
        return wording.meanings(self._disease, self._ungrouped, self._setting)

    @property
    def ageing(self) -> list[tuple[str, str, float]]:
        """Each way of ageing: the group that is left, the one that is entered, and the rate a day."""
        return wording.ageing(self._disease)

    @cached_property
    def contact_matrix(self) -> ContactMatrix | None:
        """The `groups`, their `matrix` of contacts, its dominant `eigenvalue`, and the shares of its `settings`."""
        groups = self._disease.groups
        return contact_matrix(groups, self._setup.values) if groups and groups.has_contacts else None

    @property
    def infection_chance(self) -> float | None:
        """The daily transmission probability per infectious contact. None for a mass-action rate."""
        main = self._resolved_main
        return None if main is None else wording.chance_per_contact(main, self._setting)

    @property
    def beta(self) -> float:
        """The main infection's β under homogeneous mixing: the force of infection is β·I/N at low prevalence."""
        mixed = self.mixed
        if main := mixed._resolved_main:
            return main.strength * (1 if main.kind == "rate" else mixed._near)
        if mixed._main is None:
            return 0.0
        invasion = Invasion(mixed._strengths, mixed._susceptible, None, mixed._near)
        own = np.mod(invasion.spread.targets, len(self._disease.names)) == mixed._main.target
        return float(invasion.spread_slopes[own].sum(axis=0).max())

    @property
    def mean_days(self) -> dict[str, float]:
        """The mean days in each compartment, ignoring infection; infinite if it has no other exit."""
        days = self._by_state(np.where(self._passage.days > 1e30, 1e300, self._passage.days) * self._entrants)
        return {name: stay if stay < 1e30 else math.inf for name, stay in days.items()}

    @property
    def outcomes(self) -> dict[str, dict[str, float]]:
        """Per compartment, the probability of each next compartment, ignoring infection."""
        disease = self._disease
        rows = (self._passage.jumps * self._entrants[:, None]).reshape(disease.copies, -1, disease.size).sum(axis=0)
        return {
            name: {to: share for to, share in self._by_state(rows[disease.index(name)]).items() if share > 1e-14}
            for name in self.scenario.states
        }

    @property
    def departures(self) -> dict[str, float]:
        """Per compartment, the probability of leaving the population from there, ignoring infection."""
        return self._by_state(self._passage.departs.sum(axis=1) * self._entrants)

    @cached_property
    def r0(self) -> float:
        """The basic reproduction number in this world, from the next-generation matrix (Diekmann et al. 1990).

        It is the people infected per person, through any other hosts, where nobody is infected or immune.
        """
        return self._reproduction(self._invasion, True)

    @cached_property
    def r_at_start(self) -> float:
        """The effective reproduction number in the initial state given by [start]."""
        return self._reproduction(self._invading(self._start), False)

    @cached_property
    def r_disease_free(self) -> float | None:
        """The reproduction number at the disease-free equilibrium, with the vaccinated. None if nobody is born."""
        if not (self._renews and self._disease_free):
            return None
        counts = self._disease_free.counts
        return self.r0 if np.allclose(counts, self._susceptible) else self._reproduction(self._invading(counts), True)

    @cached_property
    def reservoirs(self) -> dict[str, float]:
        """The other hosts that sustain the infection without people, each with its own R0."""
        return self._invasion.reservoirs()

    @cached_property
    def mixed(self) -> "Explanation":
        """The explanation of the same population under homogeneous mixing; `self` if it already mixes so."""
        return Explanation(self._deterministic) if self._setting.neighbours or self._towns_differ else self

    @cached_property
    def growth_rate(self) -> float:
        """The initial exponential growth rate per day, under homogeneous mixing. NaN without transmission."""
        return self.mixed._invasion.growth_rate()

    @cached_property
    def generation_time(self) -> tuple[float, float]:
        """The mean and sd of the days from a person's infection to those that they cause, under homogeneous mixing."""
        return self.mixed._invasion.generation_time()

    @property
    def herd_immunity(self) -> float:
        """The herd immunity threshold under homogeneous mixing: 1 − 1/R0, or 0 if R0 ≤ 1. NaN with `reservoirs`."""
        return math.nan if self.mixed.reservoirs else 1 - 1 / max(self.mixed.r0, 1)

    @property
    def peak(self) -> Peak | None:
        """Peak infectious prevalence under homogeneous mixing: `share`, `day`, `states`. None if it only rises."""
        return self._outlook.peak

    @property
    def endemic(self) -> bool:
        """Whether the infection persists in the mean-field model."""
        if self._endemic_level is not None or (self._renews and not self._varies and not self._subcritical):
            return True
        unfinished = self._truncated or (self._renews and self._transmits and not self._outlook.over)
        return bool(unfinished and (self._renews or self._outlook.last @ self._disease.infected > _TINY_SHARE))

    @property
    def endless(self) -> bool:
        """Whether the mixed twin, without `days`, would run until the limit on a run's length."""
        return (self._endemic_level is not None and not self._varies) or self._truncated

    @property
    def final_size(self) -> float | None:
        """Infections per person in the mixed twin, initial cases included. None if endemic or not transmitted."""
        return self._outlook.attack if self._transmits and not self.endemic else None

    @property
    def settles(self) -> bool:
        """Whether `equilibrium` is a level that was solved for, rather than the end of a run."""
        return self._steady is not None

    @cached_property
    def equilibrium(self) -> dict[str, float]:
        """Each compartment's final share: the mean-field endemic equilibrium, or else the mixed twin's end state.

        Shares are of the people who are there then. Other hosts are given per person.
        """
        return self._by_state(self._end / (self._end[~self._disease.is_host].sum() or 1))

    @property
    def equilibrium_counts(self) -> dict[str, float] | None:
        """`equilibrium` in numbers. None if the population keeps growing or shrinking, or starts empty."""
        if (self._steady and self._steady.growth) or not self._people.any():
            return None
        return self._by_state(self._end * self._places)

    @cached_property
    def mixed_twin(self) -> Scenario:
        """The same disease, population, initial state and interventions in a mixed world, with method `daily`."""
        return self.twin("daily")

    def twin(self, method: str) -> Scenario:
        """As `mixed_twin`, with the given method."""
        if not self._people.any():
            raise InputError("nobody is there at the start, so this scenario has no mixed twin.")
        return self._twin(self.scenario, self._people, method)

    @property
    def warnings(self) -> list[str]:
        """Warnings of arrows that R0 misses, and of mean durations that the time step lengthens noticeably."""
        if self._step is None:
            return wording.overlooked(self._disease)
        stays = Passages(self._ungrouped, self._step).under().days.tolist()
        return wording.overlooked(self._disease) + wording.stretched(self._disease, self._ungrouped, stays, self._step)

    @property
    def notes(self) -> list[str]:
        """Caveats on the assumptions behind the figures."""
        return notes_of(self)

    @property
    def _transmits(self) -> bool:
        return bool(self._strengths.arrows.infections or self._disease.by_counts)

    @property
    def _truncated(self) -> bool:
        return self._transmits and self._deterministic.days is None and not self._outlook.over

    @cached_property
    def _varies(self) -> bool:
        return any(self._disease.varies(arrow) for *_, arrow in self._disease.arrows)

    @cached_property
    def _renews(self) -> bool:
        """Whether people are born, or replaced."""
        if not self._disease.is_open:
            return False
        demography = Demography(self._mean_strengths, self._step, ~self._disease.is_host)
        return bool(demography.renewed(self._start))

    @property
    def _subcritical(self) -> bool:
        mixed = self.mixed
        return (mixed.r0 if mixed.r_disease_free is None else mixed.r_disease_free) <= 1 and not mixed.reservoirs

    @property
    def _imports(self) -> bool:
        """Whether there are new cases without any old ones."""
        infected, resolved = np.r_[self._disease.infected, False], self._invasion.resolved
        flows: list[Transition | Turnover] = [*resolved.exits, *resolved.turnover]
        return any(flow.value > 1e-50 and infected[flow.target] and not infected[flow.source] for flow in flows)

    @cached_property
    def _towns_differ(self) -> bool:
        """Whether places can differ in R0. Otherwise trips change whom people meet, and not how many they infect."""
        disease, moves = self._disease, set(self._disease.mobility()[~self._disease.still].tolist())
        unlike = disease.hosts or disease.reads_counts or (len(moves) > 1 and isinstance(self._world, Coupled))
        return bool(unlike and self._places > 1 and not self._setting.neighbours)

    @cached_property
    def _ungrouped(self) -> ResolvedDisease:
        disease = copy.copy(self._disease)
        disease.groups = None
        return disease.resolve()

    @cached_property
    def _infections(self) -> list[Infection]:
        return start.infections_of(self._disease, self._ungrouped)

    @property
    def _main(self) -> Infection | None:
        return start.main_infection(self._disease, self._infections, self._setup.start.rest)

    @property
    def _resolved_main(self) -> Infection | None:
        """The main infection, if it has `by`, where everyone is susceptible."""
        if self._main not in self._ungrouped.infections or not self._disease.reads_counts:
            return self._main if self._main in self._ungrouped.infections else None
        resolved = self._disease.resolve(grouped=False, counts=(self._susceptible + 1e-100).tolist())
        return resolved.infections[self._ungrouped.infections.index(self._main)]

    @cached_property
    def _passage(self) -> Passage:
        return self._invasion.passages.under()

    @cached_property
    def _entrants(self) -> Floats:
        """Per state, the weight of its group in means over the groups."""
        return start.in_groups(self._disease, np.ones(len(self._disease.names)))

    @cached_property
    def _invasion(self) -> Invasion:
        return self._invading(self._susceptible)

    def _invading(self, counts: Floats) -> Invasion:
        return Invasion(self._strengths, counts, self._step, self._near)

    def _reproduction(self, invasion: Invasion, balanced: bool) -> float:
        """With `balanced`, each place is as large as its own births and deaths make it."""
        if self._towns_differ:
            world, demography = self._world, Demography(self._mean_strengths, self._step, ~self._disease.infected)
            counts = demography.sized(invasion.counts, world.opening.counts.astype(np.float64), balanced)
            flows = world.flows() if isinstance(world, Coupled) else APART
            return r0_of_towns(self._strengths, invasion, counts, flows, self._near)
        reach = invasion.among_neighbours(self._contacts, self._setup.step) if self._setting.neighbours else None
        return per_person(invasion.matrix(reach), invasion.in_host)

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
        people, human = self._people.astype(np.float64), ~self._disease.is_host[: self._people.size]
        people[self._setup.start.rest] += not people[human].any()
        if self._main and self._unseeded:
            first = (np.array(self._main.weights) + 1e-9 * self._disease.infectious[: human.size]) * (human + 1e-12)
            seed = people[human].sum() * _TINY_SHARE
            people[human] *= 1 - _TINY_SHARE * human[first.argmax()]
            people[first.argmax()] = seed
        return people

    @cached_property
    def _start(self) -> Floats:
        """Per state, the counts of day 0 in the average place."""
        if self._world.opening.groups_first and not self._unseeded and self._world.clock.unit == "day":
            return start.expected_counts(self._world.opening) / self._places
        return start.in_groups(self._disease, self._seeded) / self._places

    @cached_property
    def _mean_strengths(self) -> Strengths:
        return over_first_year(self._setup.disease, self._places)

    @cached_property
    def _disease_free(self) -> Equilibrium | None:
        if not self._disease.vital:
            return None
        free = equilibrium.disease_free(self._mean_strengths, self._step, self._healed(self._start))
        if free and self._setting.neighbours:  # as `r0` is resolved among the neighbours of day 0
            return Equilibrium(free.counts * (self._start.sum() / free.counts.sum()))
        return free

    @cached_property
    def _susceptible(self) -> Floats:
        """The state in which R0 is taken: the disease-free one, with nobody immune."""
        return self._healed(self._disease_free.counts if self._disease_free else self._start)

    def _healed(self, counts: Floats) -> Floats:
        return start.fully_susceptible(self.scenario, counts, self._infections, self._main) if self._main else counts

    @cached_property
    def _balance(self) -> Equilibrium | None:
        """A level at which the infection can stay, in the average place."""
        if not self._transmits or (self._varies and self._outlook.over and not self._renews):
            return None
        model = self.mixed if self._world.continuous or self._varies or self._towns_differ else self
        disease, strengths, people = model._disease, model._strengths, model._start[~self._disease.is_host].sum()
        if self._varies:
            strengths = Strengths(disease, model._places, year_until(self._outlook.days))
        force = equilibrium.mean_field(model._contacts, model._near, disease.is_host, people)
        room = people / model._contacts.filled if model._setting.neighbours else math.inf
        level = equilibrium.endemic_level(strengths, model._step, force, model._start, room)
        return level and level._replace(counts=level.counts * model._places / self._places)

    @cached_property
    def _endemic_level(self) -> Equilibrium | None:
        """`_balance`, unless there are too few cases at the start to reach it."""
        doubtful = self._balance and self._disease.reads_counts and not self._varies and self._subcritical
        return None if doubtful and self._outlook.over else self._balance

    @cached_property
    def _steady(self) -> Equilibrium | None:
        if self._endemic_level or not self._renews or self._varies:
            return self._endemic_level if self._disease.vital or not self._varies else None
        return None if self._imports or (self._transmits and self.endemic) else self._disease_free

    @cached_property
    def _end(self) -> Floats:
        """Per state, the final counts in the average place."""
        disease = self._disease
        if self._steady:
            return self._steady.counts
        simple = not (self._varies or disease.vital or disease.reads_counts)
        if simple and not self._transmits:
            return long_run(self._passage, self._start)
        last = self._outlook.last * self._start[~disease.is_host].sum()
        return long_run(self._passage, last) if simple and self._outlook.over else last

    @cached_property
    def _deterministic(self) -> Scenario:
        days = self.scenario.days if self._varies or not self._transmits else None
        plain = self.scenario.replace(policy=None, days=days)
        return self._twin(plain, self._seeded, "ode" if self._world.continuous else "daily")

    @cached_property
    def _outlook(self) -> Outlook:
        disease, level = self._disease, None if self._varies else self.mixed._balance
        if level is None:
            return outlook_of(self._deterministic, None)
        prevalence = level.counts[disease.infectious & ~disease.is_host].sum() * self.mixed._places
        prevalence /= self._seeded @ ~disease.is_host[: self._seeded.size]
        # As births refill the susceptible, a later wave may be the highest.
        least = min(self._setup.days or 0, LONGEST_RUN) * self._renews
        return outlook_of(self._deterministic, prevalence, least)

    def _twin(self, scenario: Scenario, people: Floats, method: str) -> Scenario:
        with located(self.scenario.origin):
            return twin_of(scenario, people, self._near * self._contacts.filled, self._world.opening, method)

    def _by_state(self, values: Floats) -> dict[str, float]:
        """Sum over the groups, giving a value per compartment in column order."""
        return dict(zip(self.scenario.states, np.bincount(self._disease.column_of, values).tolist(), strict=True))
