"""A checked disease: its states, their roles, and its arrows as numbers."""

import copy
from collections.abc import Mapping, Sequence
from typing import Protocol, Self

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.errors import InputError, located, quoted, unknown, warn
from epigrid.model.arrows import Arrow, Group, State, ends, strength_of, where_of
from epigrid.model.colours import styles_of
from epigrid.model.expression import names_in
from epigrid.model.groups import Groups
from epigrid.model.parameters import Parameters, check_name
from epigrid.model.program import Program
from epigrid.model.resolved import InfectionKind, ResolvedDisease
from epigrid.model.roles import Moved, roles_of
from epigrid.model.transitions import Conditions, Transitions


class Calibration(Protocol):
    """Converts `r0` to a transmission rate or probability in one world. Infections are indexed in `links` order."""

    def strength(self, infection: int, r0: float) -> tuple[InfectionKind, float]:
        """The rate or chance that gives this R0."""

    def curve(self, infection: int) -> tuple[Floats, Floats]:
        """For an infection by `chance`: R0 values from 0 to the maximum, and the chances that give them."""


class Disease:
    """The validated compartmental model. It has `size` states: the written ones sorted by name, repeated per group.

    So the order of keys cannot change a run. `column_of` maps a state to its index in the order that the user wrote.
    """

    def __init__(
        self,
        arrows: Mapping[str, Sequence[Arrow]],
        states: Mapping[str, State],
        parameters: Parameters,
        groups: Groups | None,
        moves: Sequence[Moved] = (),
    ) -> None:
        self.parameters = parameters
        links = []
        for key, listed in arrows.items():
            with located(f"[disease] {quoted(key)}"):
                source, target = ends(key)
            links += [(source, target, arrow) for arrow in listed]
        written = {name: State() for source, target, _ in links for name in (source, target)} | dict(states)
        self.columns = tuple(written)
        self.names = tuple(sorted(written))
        self.links = sorted(links, key=lambda link: (link[0], link[1], repr(sorted(link[2].written().items()))))
        self._check_names()
        self.roles = roles_of(self.links, written, moves)
        self.styles = styles_of(written, self.roles, {target for _, target, _ in links})
        self.groups = groups
        self.copies = len(self.groups.names) if self.groups else 1
        self.size = len(self.names) * self.copies
        self.column_of = np.array([self.columns.index(name) for name in self.names] * self.copies)
        self.infectious = self.flags(self.roles.infectious)
        self.infected = self.flags(self.roles.infected)
        self.in_contact = self.flags({name for *_, arrow in links for name in arrow.weights})  # named in any `by`
        self.dead = self.flags({name for name, state in written.items() if state.dead})
        self.still = self.dead | self.flags({name for name, state in written.items() if state.still})
        self.calibration: Calibration | None = None
        self.first = self  # the disease with which the run began
        self.plain = self.resolve(grouped=False)  # without groups, and with `r0` as 0
        self._check_groups(groups.written if groups else {})
        self.varies_with_day = any("day" in names_in(strength_of(arrow)) for *_, arrow in links)

    def index(self, name: str, group: int = 0) -> int:
        if name not in self.names:
            raise unknown("state", name, self.columns)
        return group * len(self.names) + self.names.index(name)

    def makes_case(self, source: int, target: int) -> bool:
        """Whether a transition without contact, or a move, is a new case: it goes from uninfected to infected."""
        return bool(self.infected[target] and not self.infected[source])

    def mobility(self) -> Floats:
        """Per state, in 0..1: the factor on any chance of changing place."""
        moves = [traits.move for traits in self.groups.at(self.parameters.values)] if self.groups else 1.0
        return np.where(self.still, 0.0, np.repeat(moves, len(self.names)))

    def calibrated(self, calibration: Calibration, earlier: "Disease | None" = None) -> Self:
        """This disease with `r0` resolved as a world says; until then, `r0` arrows have strength 0.

        A run that goes on from an `earlier` disease keeps what `r0` and the contact matrix were scaled by.
        """
        other = copy.copy(self)
        other.calibration, other.first = calibration, earlier or other
        if earlier and earlier.groups and self.groups and earlier.groups.has_contacts and self.groups.has_contacts:
            other.groups = copy.copy(self.groups)
            other.groups.contact_scale = earlier.groups.contact_scale
        other.resolve()
        return other

    def calibration_of(self, infection: int) -> tuple[Calibration | None, int]:
        """What answers an infection's `r0`, and its number there: that of the first disease, if it has this arrow."""
        own, first = (
            [(*ends, a.contact, sorted(a.weights)) for *ends, a in each.links if a.by] for each in (self, self.first)
        )
        alike = [index for index, arrow in enumerate(first) if arrow == own[infection]][
            own[:infection].count(own[infection]) :
        ]
        return (self.first.calibration, alike[0]) if alike else (self.calibration, infection)

    def resolve(self, day: float = 0.0, grouped: bool = True) -> ResolvedDisease:
        """The arrows as numbers on a day, without policies. Unless `grouped`, as if there were no groups."""
        values = self.parameters.values
        traits = self.groups.at(values) if self.groups and grouped else []
        groups = [(one, self.parameters.changed(one.overrides)) for one in traits]
        return Transitions(Program(0), self, Conditions(values, groups, {"day": day})).resolved(float)  # type: ignore[arg-type]

    def require_step(self, step: float) -> None:
        """Refuse any `chance` unless step is 1: a daily probability has no meaning over another length of time."""
        for source, target, arrow in self.links:
            if arrow.chance is not None and step != 1:
                raise InputError(
                    f"{where_of(source, target)}: chance is a probability per day, so it needs step = 1, "
                    f"and step is {step:g}. Write rate instead, or remove step."
                )

    def refuse_delay(self, world: str) -> None:
        for source, target, arrow in self.links:
            if arrow.delay is not None:
                raise InputError(
                    f"{where_of(source, target)}: delay follows a past level of infection, which only "
                    f"equations keep; {world} cannot use it. Add a state for incubation instead, as in "
                    f'"{source} -> E" = {{ by = ... }} and "E -> {target}" = {{ days = ... }}.'
                )

    def flags(self, names: frozenset[str] | set[str]) -> Flags:
        """Per numbered state, whether it is one of these."""
        return np.array([name in names for name in self.names] * self.copies)

    def _check_names(self) -> None:
        if not self.names:
            raise InputError('[disease] has no arrows. Write one, such as "I -> R" = { days = 7 }.')
        for name in self.names:
            with located("[states]"):
                check_name(name, "state")
            if name in self.parameters.values:
                raise InputError(f"[parameters] {name}: a state has this name too. Rename one of them.")
        kinds: dict[str, str] = {}
        for source, target, arrow in self.links:
            with located(where_of(source, target)):
                with located("by"):
                    for name in arrow.weights:
                        self.index(name)
                with located(arrow.kind):
                    known = [*self.parameters.values, "day"]
                    for name in sorted(names_in(strength_of(arrow)).difference(known)):
                        raise unknown(f"name in {quoted(strength_of(arrow))}:", name, known)
                if not arrow.by and kinds.setdefault(source, arrow.kind) != arrow.kind:
                    raise InputError(
                        f"it has {arrow.kind}, and another arrow out of {source} has {kinds[source]}. "
                        "Infections aside, the arrows out of one state are all of one kind."
                    )

    def _check_groups(self, groups: Mapping[str, Group]) -> None:
        used = self.parameters.used_in([arrow.written() for *_, arrow in self.links]) if groups else set()
        for name, group in groups.items():
            for parameter in sorted(group.set.keys() - used):
                warn(
                    f"[groups] {name}: set {parameter} has no effect, as no arrow uses it. "
                    "For how much a group moves, transmits or catches, write move, transmit or catch."
                )
