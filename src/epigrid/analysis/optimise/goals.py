"""What a search aims at: its objectives, and its constraints as amounts by which they are exceeded."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epigrid.analysis.measures.expression import Measure, Samples, standard_error
from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted
from epigrid.model.expression import Expression, Tree
from epigrid.model.parameters import Parameters
from epigrid.running.runner import Values

Texts = str | Iterable[str] | None
_ROUNDING = 1e-12  # 0.1 + 0.2 <= 0.3 is to hold
_TINY = 1e-200  # 0 < 0 is not


class Objective(NamedTuple):
    measure: Measure
    sign: int  # 1 to minimise, and −1 to maximise


class Constraint:
    """A comparison. It holds where none of its `excesses` is above 0; `side` is the quantity that it limits, if one."""

    def __init__(self, text: str, parameters: Collection[str]) -> None:
        if isinstance(text, str) and re.search(r"(?<![<>=!])=(?!=)", re.sub(r"\[.*?\]", "", text)):
            raise InputError(f"the constraint {quoted(text)} has a bare =. Write <=, >= or ==.")
        self.measure = Measure(text)
        self.of_runs = not self.measure.names.issubset(parameters)
        self.parts = list(_conjuncts(self.measure.tree))
        self.excesses = [self._excess(part) for part in self.parts]

        def weight(side: Tree) -> tuple[bool, bool]:
            names = Expression(text, side).names
            return not names.issubset(parameters), bool(names)

        sides = {None if part[0] == "or" else max(part[1:], key=weight) for part in self.parts}  # type: ignore[index]
        self.side: Tree | None = sides.pop() if len(sides) == 1 else None

    def _excess(self, tree: Tree) -> Tree:
        match tree:
            case ("<=", low, high):
                return "-", ("-", low, high), ("*", _ROUNDING, ("abs", high))
            case ("<", low, high):
                return "+", ("-", low, high), ("+", _TINY, ("*", _ROUNDING, ("abs", high)))
            case ("==", one, other):
                return self._excess(("and", ("<=", one, other), ("<=", other, one)))
            case ("!=", one, other):
                return "==", one, other
            case ("and" | "or" as word, one, other):
                return "max" if word == "and" else "min", self._excess(one), self._excess(other)
        raise InputError(f'the constraint {quoted(self.measure.text)} is no comparison. Write it like "peak <= 5000".')


@dataclass(frozen=True)
class Scores:
    """A row per point. Costs are objectives with their sign, so less is better. What has no value is NaN."""

    costs: Floats  # (point, objective)
    cost_errors: Floats
    excesses: Floats  # (point, part of a constraint)
    excess_errors: Floats

    def beyond(self, margin: float) -> Floats:
        """The excesses above 0, were each `margin` standard errors worse."""
        return np.maximum(self.excesses + margin * np.nan_to_num(self.excess_errors), 0)


class Goals:
    def __init__(self, minimise: Texts, maximise: Texts, subject_to: Texts, parameters: Parameters) -> None:
        self._parameters = parameters
        self.objectives = [
            Objective(Measure(text), sign) for texts, sign in ((minimise, 1), (maximise, -1)) for text in _listed(texts)
        ]
        self.constraints = [Constraint(text, parameters.written) for text in _listed(subject_to)]
        texts = [objective.measure.text for objective in self.objectives]
        if not texts:
            raise InputError('there is no objective. Say what to minimise or maximise, as in --minimise "attack".')
        if len(texts) > 2:
            raise InputError(
                f"there are {len(texts)} objectives, and a trade-off curve has two. Add some of them together, with "
                "weights, or limit them with --subject-to."
            )
        if len(set(texts)) < len(texts):
            raise InputError(f"{quoted(texts[0])} is the objective twice. Give it once.")
        self.measures = [each.measure for each in self.objectives] + [each.measure for each in self.constraints]
        for measure in self.measures:
            if not measure.names:
                raise InputError(f"{quoted(measure.text)} names nothing that can change. Use a name such as attack.")

    def require_room(self, continuous: Collection[str]) -> None:
        """Refuse an equation between parameters that take any value: a search would never hit it."""
        for one in self.constraints:
            for part in one.parts if not one.of_runs else ():
                names = self._parameters.used_in(sorted(Expression("", part).names))
                if part[0] == "==" and not names.isdisjoint(continuous):  # type: ignore[index]
                    raise InputError(
                        f"the constraint {quoted(one.measure.text)} leaves no room to search. Use <= or >=, or define "
                        'one parameter from the others, as in --set "young=1 - old".'
                    )

    def draw(self, drawn: Collection[str]) -> None:
        """Note that these parameters differ between runs, so that a constraint on them needs runs too."""
        for one in self.constraints:
            one.of_runs |= not self._parameters.used_in(sorted(one.measure.names)).isdisjoint(drawn)

    def allows(self, point: Values) -> bool:
        """Whether it meets the constraints on parameters alone. Other points are never run, and may be impossible."""
        early = [one for one in self.constraints if not one.of_runs]
        samples = self._known([point]) if early else {}
        return all(one.measure.of_means(samples, excess)[0] <= 0 for one in early for excess in one.excesses)

    def unrun(self, points: list[Values]) -> Scores:
        """The scores of points that are not allowed."""
        samples, nothing = self._known(points), np.full((len(points), len(self.objectives)), np.nan)
        excesses = [
            np.full(len(points), np.nan) if one.of_runs else one.measure.of_means(samples, excess)
            for one in self.constraints
            for excess in one.excesses
        ]
        return Scores(nothing, nothing, np.transpose(excesses), np.zeros((len(points), len(excesses))))

    def scores(self, samples: Samples) -> Scores:
        parts = [(one.measure, ("*", float(one.sign), one.measure.tree)) for one in self.objectives]
        parts += [(one.measure, excess) for one in self.constraints for excess in one.excesses]  # type: ignore[misc]
        values = np.transpose([measure.of_means(samples, part) for measure, part in parts])
        errors = np.transpose([standard_error(measure.left_out(samples, part)) for measure, part in parts])
        values[~np.isfinite(values)], first = np.nan, len(self.objectives)
        return Scores(values[:, :first], errors[:, :first], values[:, first:], errors[:, first:])

    def _known(self, points: list[Values]) -> Samples:
        values = [self._parameters.changed(point) for point in points]
        return {name: np.array([[each[name]] for each in values]) for name in self._parameters.written}


def _listed(texts: Texts) -> list[str]:
    return [] if texts is None else list(texts) if isinstance(texts, list | tuple) else [texts]  # type: ignore[list-item]


def _conjuncts(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, tuple) and tree[0] == "and":
        for part in tree[1:]:
            yield from _conjuncts(part)
    else:
        yield tree
