"""A disease's arrows for every group, as values of a program: numbers before a run, and registers within one."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, located
from epigrid.model.arrows import Arrow, strength_of, where_of
from epigrid.model.census import Census
from epigrid.model.expression import names_in, split_name
from epigrid.model.groups import Traits
from epigrid.model.program import Names, Node, Program, Value
from epigrid.model.resolved import Infection, InfectionKind, ResolvedDisease, Transition
from epigrid.model.roles import carriers
from epigrid.model.stays import stay_of
from epigrid.model.turnover import turnover_of

if TYPE_CHECKING:
    from epigrid.model.disease import Disease

_FEW_VALUES = 8  # of an `r0`, that are each solved for; more are read off a curve
_NOBODY = 1e-100  # people; in place of 0, so that "min(I, beds) / I" has its limit
_SLACK = {"count": 1e-6}  # by which "1 - N / K" may fall below 0 through rounding; 1e-9 for other keys


class CompiledArrow(NamedTuple):
    """A transition of one group. `base` gives its ends and its kind; the rest are its values in a run."""

    base: Transition | Infection
    written: Arrow
    strength: Value  # the chance, the rate, or the share of a `days` arrow
    opens: Value  # days into the stay
    weights: tuple[Value, ...]  # per state, for an infection
    law: dict[str, Value]  # the parameters of its `days` or `delay`


class Conditions(NamedTuple):
    """What the arrows are read under."""

    parameters: Names  # everyone's
    groups: Sequence[tuple[Traits, Names]]  # each group's traits and own parameters; none for a disease without groups
    now: Names  # the time
    census: Census | None = None  # until a world has given the counts, strengths that use them are 0
    transmission: Value = 1.0  # the policies' factor
    possible: Callable[[Value], Floats | None] = lambda _: None  # as `Model.possible`
    momentary: Sequence[Names] = ()  # if any follow a series: each group's parameters at `now`, and last everyone's


class Transitions:
    """The spontaneous transitions (`exits`) and the `infections`, each in order of group and then of source.

    `turnover` holds the births, departures and ageing.
    """

    def __init__(self, program: Program, disease: "Disease", conditions: Conditions) -> None:
        self._program, self._disease, self._conditions = program, disease, conditions
        self._own = [names for _, names in conditions.groups] or [conditions.parameters]
        self.size = len(self._own) * len(disease.names)
        exits, infections = ([link for link in disease.links if bool(link[2].by) == by] for by in (False, True))
        self.exits = [self._arrow(group, *link) for group in range(len(self._own)) for link in exits]
        for _, own in itertools.groupby(self.exits, lambda arrow: arrow.base.source):
            self._check_sum(list(own))
        emitted = [self._emitted(*link) for link in infections]
        self.infections = [
            self._infection(group, index, self._arrow(group, *link), emitted[index])
            for group in range(len(self._own))
            for index, link in enumerate(infections)
        ]
        self.turnover = turnover_of(
            program, disease, [t for t, _ in conditions.groups], conditions.census, self.strength
        )

    def resolved(self, now: Callable[[Value], float]) -> ResolvedDisease:
        """The arrows as numbers; `now` gives the number that a value has."""

        def current(arrow: CompiledArrow) -> Transition | Infection:
            base, key = arrow.base, "delay" if arrow.weights else "days"
            law, values = getattr(arrow.written, key), {name: now(value) for name, value in arrow.law.items()}
            with located(base.where):
                stay = None if law is None else stay_of(law, values, key)
            if isinstance(base, Transition):
                return dataclasses.replace(base, value=now(arrow.strength), opens=now(arrow.opens), stay=stay)
            weights = tuple(map(now, arrow.weights))
            return dataclasses.replace(
                base, strength=now(arrow.strength), opens=now(arrow.opens), weights=weights, delay=stay
            )

        turnover = tuple(dataclasses.replace(flow, value=now(flow.value)) for flow in self.turnover)
        arrows = (tuple(map(current, each)) for each in (self.exits, self.infections))
        return ResolvedDisease(self.size, *arrows, turnover)  # type: ignore[arg-type, call-arg]

    def names_now(self, group: int | None, state: str) -> dict[str, Value]:
        """The time and the parameters, as a strength reads them. All else reads a series once a step."""
        momentary, shared = self._conditions.momentary, group is None or state in self._disease.hosts
        parameters = momentary[-1 if shared else group or 0] if momentary else self._parameters(group, state)
        return {**parameters, **self._conditions.now}

    def _parameters(self, group: int | None, state: str) -> Names:
        return self._conditions.parameters if group is None or state in self._disease.hosts else self._own[group]

    def strength(
        self, group: int | None, source: str, target: str, arrow: Arrow, without: Collection[str] = ()
    ) -> Value:
        """An arrow's chance, rate, share, r0 or count, for the members of a group or for everyone.

        It is taken as if nobody were in the states `without`.
        """
        key, most = {"days": ("share", 1), "chance": ("chance", 1)}.get(arrow.kind, (arrow.kind, math.inf))
        written, census, where = strength_of(arrow), self._conditions.census, where_of(source, target)
        names, slack = self.names_now(group, source), 0.0
        if self._disease.counts_in(written):
            if census is None:
                return 0.0
            with located(where):
                counts, slack = census.names(names_in(written), True), _SLACK.get(key, 1e-9)
            for name, count in counts.items():  # a solver may try counts below 0
                names[name] = self._program("max", count, _NOBODY * (split_name(name)[0] in (source, "N")))
            names |= {name: 0.0 for name in counts if split_name(name)[0] in without}
        fix = "For a hazard, write rate instead." * (key == "chance") or "Bound it with max(0, …)." * bool(slack)
        return self._program.read(1 if written is None else written, names, f"{where}: {key}", 0, most, fix, slack)

    def _arrow(self, group: int, source: str, target: str, arrow: Arrow) -> CompiledArrow:
        program, disease, where = self._program, self._disease, where_of(source, target)
        names, strength = self._parameters(group, source), self.strength(group, source, target, arrow)
        ends = where, disease.index(source, group), disease.index(target, group)
        if arrow.by:
            kind: InfectionKind = "rate" if arrow.rate is not None else arrow.contact or "each"
            base: Transition | Infection = Infection(
                *ends, kind, 0.0, (), makes_case=(source, target) in disease.roles.contact_cases
            )
        else:
            base = Transition(*ends, arrow.kind, 0.0)  # type: ignore[arg-type]
            if (source, target, arrow) in disease.by_counts:
                factor = self._conditions.transmission
                if factor == 1 or carriers(source, arrow, disease.names, disease.parameters.values):
                    strength *= factor
                else:  # what it would be without any cases is imported, and is not scaled
                    alone = program(
                        "min", strength, self.strength(group, source, target, arrow, disease.roles.infected)
                    )
                    strength = alone + (strength - alone) * factor
                strength = program("min", strength, 1.0) if arrow.kind == "chance" else strength
        opens = program("max", program.read(arrow.after or 0, names, f"{where}: after", 0) - 1.0, 0.0)
        used = disease.parameters.used_in([arrow.days, arrow.delay])
        return CompiledArrow(base, arrow, strength, opens, (), {name: names[name] for name in sorted(used)})

    def _emitted(self, source: str, target: str, arrow: Arrow) -> list[list[Value]]:
        """Per group and state, the infectiousness of one member along this arrow."""
        where, emitted, groups = where_of(source, target), [], self._conditions.groups
        for group in range(len(self._own)):
            own = list[Value]()
            for name in self._disease.names:
                written, names = arrow.weights.get(name, 0), self._parameters(group, name)
                weight = self._program.read(written, names, f"{where}: by {name}", 0) if written else 0.0
                if name in self._disease.hosts:
                    own.append(0.0 if group else weight)
                else:
                    own.append(weight * groups[group][0].transmit if weight and groups else weight)
            emitted.append(own)
        return emitted

    def _infection(self, group: int, index: int, arrow: CompiledArrow, emitted: list[list[Value]]) -> CompiledArrow:
        """Other hosts meet all groups alike, and are met by them alike."""
        disease, base, strength, catch = self._disease, arrow.base, arrow.strength, 1.0
        meets: list[Value] = [1.0] * len(emitted)
        if self._conditions.groups and not disease.is_host[base.source]:
            traits = self._conditions.groups[group][0]
            catch, meets = traits.catch, traits.meets
        if arrow.written.r0 is not None:
            kind, strength = self._calibrated(index, arrow)
            base = dataclasses.replace(base, kind=kind)  # type: ignore[arg-type]
        strength *= self._conditions.transmission * catch
        strength = strength if base.kind == "rate" else self._program("min", strength, 1.0)
        weights = (
            weight if not weight or name in disease.hosts else weight * met
            for own, met in zip(emitted, meets, strict=True)
            for name, weight in zip(disease.names, own, strict=True)
        )
        return arrow._replace(base=base, strength=strength, weights=tuple(weights))

    def _check_sum(self, exits: list[CompiledArrow]) -> None:
        """Refuse chances out of one state that add up to over 1, and shares that do not add up to 1."""
        kind, names = exits[0].written.kind, self._disease.names

        def message(total: float, when: str) -> str:
            state = names[exits[0].base.source % len(names)]
            known = [(a.strength, a.base.where.removeprefix("[disease] ")) for a in exits]
            parts = "" if when else ": " + " + ".join(f"{value:g} ({arrow})" for value, arrow in known)
            rule = "Give each arrow a share, adding up to 1" if timed else "They must sum to 1 or less, or be rates"
            what = "shares" if timed else "chances"
            return f"[disease]{when}: the {what} out of {state} sum to {total:.10g}{parts}. {rule}."

        timed = kind == "days"
        unknown = self._conditions.census is None and any(
            self._disease.counts_in(strength_of(a.written)) for a in exits
        )
        if kind != "rate" and not unknown:
            self._program.bounded(sum((arrow.strength for arrow in exits), 0.0), timed - 1e-9, 1 + 1e-9, message)

    def _calibrated(self, index: int, arrow: CompiledArrow) -> tuple[str, Value]:
        """The rate or chance that gives an `r0`, for every value that it takes; 0 before a world has calibrated it."""
        (calibration, index), r0, where = self._disease.calibration_of(index), arrow.strength, arrow.base.where
        if calibration is None:
            return arrow.base.kind, 0.0
        with located(where):
            if not isinstance(r0, Node):
                return calibration.strength(index, r0)
            kind = calibration.strength(index, 0.0)[0]
            if kind == "rate":
                return kind, r0 * calibration.strength(index, 1.0)[1]
            values, points = self._conditions.possible(r0), None
            with contextlib.suppress(InputError):  # a value that cannot be reached may never come to be used
                if values is not None and 1 < values.size <= _FEW_VALUES and values[0] >= 0:
                    points = np.array([values, [calibration.strength(index, value)[1] for value in values.tolist()]])
            points = np.array(calibration.curve(index)) if points is None else points

        def message(value: float, when: str) -> str:
            return f"{where}{when}: r0 is {value:g}, but a case here can infect at most {points[0, -1]:.4g} people."

        return kind, self._program.lookup(self._program.bounded(r0, 0, points[0, -1], message), points)
