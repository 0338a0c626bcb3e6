"""What the five methods share: the model that they are given, and what each must do with it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.errors import EpigridError, InputError, located
from epigrid.kernels.random import generator
from epigrid.model.expression import evaluate
from epigrid.model.resolved import Infection, InfectionKind, ResolvedDisease
from epigrid.theory.reproduction import rate_per_r0
from epigrid.worlds.base import Clock, Setup
from epigrid.worlds.conditions import Regime
from epigrid.worlds.mixed.rules import Rules
from epigrid.worlds.mixed.settings import Mixed

_MOST_PEOPLE = 1e15  # whole people are counted exactly in floats up to here


class Model:
    """A scenario as numbers: its people on day 0, and its rules under any regime."""

    def __init__(self, settings: Mixed, setup: Setup, clock: Clock, whole: bool, continuous: bool) -> None:
        self.setup, self.clock, self._settings = setup, clock, settings
        self.table_step = None if continuous else setup.step
        with located("[world]"):
            self.people = evaluate(settings.population, setup.values, "population", 0, 1e100, positive=True)
            self.contacts = self._contacts(setup.values)
            if whole:
                self.people = _whole(self.people, "population", settings.method)
        setup.start.allow("a mixed world")
        for line in setup.start.placed if whole else ():
            with located(line.where):
                _whole(line.count or 0, "count", settings.method)
        amounts = setup.start.amounts(self.people, whole)
        self.opening: Array = np.zeros(setup.disease.size, dtype=np.int64 if whole else np.float64)
        self.opening[[line.state for line in setup.start.placed]] = amounts
        self.opening[setup.start.rest] += max(self.people - self.opening.sum(), 0)
        self._per_r0: dict[int, float] = {}
        self._known: dict[Regime, Rules] = {}
        self.disease = setup.disease
        if any(arrow.r0 is not None for *_, arrow in self.disease.links):
            self.disease = self.disease.calibrated(self._calibrate)

    def rules(self, regime: Regime, step: int = 0) -> Rules:
        if regime not in self._known:
            if len(self._known) > 32:
                self._known.clear()
            with located("[world]"):
                contacts = self._contacts(regime.values(self.disease))
            self._known[regime] = Rules(self.disease, regime, self.clock.time(step), contacts, self._per_r0)
        return self._known[regime]

    def times(self, step: int, count: int) -> Floats:
        """The times at which these steps begin."""
        return np.asarray(self.clock.time(np.arange(step, step + count)), dtype=np.float64)  # type: ignore[arg-type]

    def _contacts(self, values: Mapping[str, float]) -> float:
        return evaluate(self._settings.contacts, values, "contacts", 0, 1e9)

    def _calibrate(self, course: ResolvedDisease, infection: Infection, r0: float) -> tuple[InfectionKind, float]:
        index = next(index for index, arrow in enumerate(course.infections) if arrow is infection)
        if index not in self._per_r0:
            self._per_r0[index] = rate_per_r0(course, infection, self.disease.infected, self.table_step)
        return "rate", r0 * self._per_r0[index]


class Method(ABC):
    """One run at a time. It reports in a *ledger*: a row holds the counts, the entries, and then the cases."""

    whole = False
    continuous = True
    delays = False  # it can follow `delay`

    def __init__(self, model: Model) -> None:
        self.model, self.states = model, model.disease.size

    @classmethod
    def suited_to(cls, model: Model) -> "Method":
        return cls(model)

    @abstractmethod
    def start(self, key: int) -> None: ...

    @abstractmethod
    def count(self) -> Array: ...

    @abstractmethod
    def rows(self, step: int, rows: int, per_row: int, rules: Rules, nobody: float | None) -> Array:
        """The ledger of one row or more, up to `rows`. It ends once no more than `nobody` are awaited."""

    @abstractmethod
    def move(self, people: Array, becomes: Ints, key: int) -> None: ...

    @abstractmethod
    def snapshot(self) -> dict[str, Array]: ...

    @abstractmethod
    def restore(self, key: int, snapshot: Mapping[str, Array]) -> None: ...

    def at_risk(self, rules: Rules) -> Array:
        """Per infection, the people to whom it is open."""
        return self.count()[rules.source[rules.exits :]]

    def whole_runs(self, seed_key: int, runs: range) -> tuple[Array, Ints] | None:
        """As `World.whole_runs`, with a ledger."""
        return None

    def trace(self, days: float) -> Callable[[Floats], Floats] | None:
        return None

    def past(self) -> tuple[Floats, Floats] | None:
        """What a delay reads: how many days ago each stretch of time ended, and its counts. The first is endless."""
        return None

    def review(self) -> None:  # noqa: B027
        """Warn of anything that is wrong with the run so far."""

    def _one_row(self, step: int, per_row: int, rules: Rules) -> Array:
        """A row, from `rows` of one step each."""
        steps = np.concatenate([self.rows(each, 1, 1, rules, None) for each in range(step, step + per_row)])
        return np.asarray(np.r_[steps[-1, : self.states], steps[:, self.states :].sum(axis=0)][None])


class RowByRow(Method):
    """A method that Python takes one row at a time."""

    @abstractmethod
    def row(self, step: int, steps: int, rules: Rules) -> Floats:
        """Take some steps, and give the entries followed by the cases."""

    def rows(self, step: int, rows: int, per_row: int, rules: Rules, nobody: float | None) -> Array:
        ledger = np.zeros((rows, 2 * self.states + 1))
        for index, row in enumerate(ledger):
            row[self.states :] = self.row(step + index * per_row, per_row, rules)
            row[: self.states] = self.count()
            if nobody is not None and row[: self.states][self.model.disease.awaited].sum() <= nobody:
                return ledger[: index + 1]
        return ledger


def postings(target: Ints, makes_case: Array, states: int) -> Floats:
    """(states + 1, flow): what each flow adds to the entries and to the cases."""
    return np.vstack([target == np.arange(states)[:, None], makes_case]).astype(np.float64)


def failure(day: float, why: str) -> EpigridError:
    return EpigridError(f"the solver failed near day {day:.6g}, so there is no result: {why}")


def too_hard(day: float) -> EpigridError:
    return failure(day, "the equations change too fast to follow. Look for a rate that is huge or grows without bound.")


def sample(people: Ints, wanted: int, key: int) -> Ints:
    """How many of each kind there are among `wanted` people, drawn without replacement."""
    random = generator(key)
    if people.sum() < 10**9:  # NumPy's limit
        return random.multivariate_hypergeometric(people, wanted)
    taken = np.zeros_like(people)
    while missing := wanted - taken.sum():
        left = people - taken
        taken += np.minimum(random.multinomial(missing, left / left.sum()), left)
    return taken


def _whole(value: float, key: str, method: str) -> int:
    if abs(value - round(value)) > 1e-9 or value > _MOST_PEOPLE:
        raise InputError(
            f'{key} is {value:.12g}, but method = "{method}" counts whole people, up to {_MOST_PEOPLE:g}. '
            'Write a whole number, or use method = "ode" or "daily".'
        )
    return round(value)
