"""A measure: an expression of the parameters and the outcomes of a run, or of their means over many runs."""

import re
from collections.abc import Mapping

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import InputError, quoted
from epigrid.model.expression import Expression, Tree, parse

Samples = Mapping[str, Floats]
"""By name, an outcome or a parameter as (point, run)."""

_MEAN = re.compile(r"(?<!\w)mean\s*\(")
_BRACKET = re.compile(r"""\[(?:\s*(?:'[^']*'|"[^"]*")\s*|[^\]]*)\]|[()]""")  # a label may hold any bracket
_SLIPS = {
    r"\bmax\(\s*(\w+)\s*\)": r"The highest count of \1 is peak_\1.",
    r"\bsum\(\s*(?:new_)?(\w+)\s*\)": r"The entries into \1 are total_\1, and its sum over time is person_days_\1.",
    r"\d,\d{3}\b": "Write thousands without a comma, as in 25_000.",
    r"\d\s*%\s*(?:$|\)|and\b|or\b)": "Write a percentage as a share: 5% is 0.05.",
    r"(?<![<>=!])=(?!=)": "Compare with <=, >= or ==.",
}


class Measure:
    """Over many runs, a name stands for its mean, and `mean(...)` for the mean of what it encloses.

    >>> samples = {"peak": np.array([[10.0, 20.0, 90.0, 20.0]])}
    >>> Measure("peak > 50").of_means(samples), Measure("mean(peak > 50)").of_means(samples)
    (array([0.]), array([0.25]))
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f'{quoted(text)} is no measure. Write an expression in quotes, such as "attack".')
        self.text = text.strip()
        outer, inner = _without_means(self.text)
        try:
            self.tree: Tree = parse(outer).tree
        except InputError as error:
            hints = [found.expand(hint) for slip, hint in _SLIPS.items() if (found := re.search(slip, self.text))]
            raise InputError(" ".join([str(error).replace(quoted(outer), quoted(self.text)), *hints])) from None
        self._terms = {name: inner.get(name, Expression(name, name)) for name in sorted(parse(outer).names)}
        self.names = frozenset[str]().union(*(term.names for term in self._terms.values()))

    def terms(self, samples: Samples) -> dict[str, Floats]:
        """What is averaged, as (point, run), by its name in `tree`."""
        shape = next(iter(samples.values())).shape
        return {name: np.broadcast_to(term.over(samples), shape) for name, term in self._terms.items()}

    def of_runs(self, samples: Samples) -> Floats:
        """The value in each run by itself, as (point, run). It is NaN or infinite where it has none."""
        shape = next(iter(samples.values())).shape
        return np.broadcast_to(Expression(self.text, self.tree).over(self.terms(samples)), shape)

    def of_means(self, samples: Samples, part: Tree | None = None) -> Floats:
        """The value at each point over all its runs; or that of a `part` of `tree`."""
        means = {name: _mean(term) for name, term in self.terms(samples).items()}
        value = Expression(self.text, self.tree if part is None else part).over(means)
        return np.broadcast_to(value, next(iter(samples.values())).shape[:1])

    def left_out(self, samples: Samples, part: Tree | None = None) -> Floats:
        """`of_means` with each run left out in turn, as (point, run), for `standard_error`."""
        shape = next(iter(samples.values())).shape
        means = {}
        for name, term in self.terms(samples).items():
            mean = _mean(term)[:, None]
            means[name] = mean + (mean - term) / max(shape[1] - 1, 1)
        return np.broadcast_to(Expression(self.text, self.tree if part is None else part).over(means), shape)


def standard_error(left_out: Floats) -> Floats:
    """The jackknife's standard error (Tukey 1958), from the values with each run left out, on the last axis."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt((left_out.shape[-1] - 1) * (left_out - left_out[..., :1]).var(axis=-1)))


def _mean(term: Floats) -> Floats:
    """The mean of each row. That of equal numbers is exact, or a parameter at 0.1 could fail `p <= 0.1`."""
    with np.errstate(invalid="ignore"):
        return np.asarray(term[:, 0] + (term - term[:, :1]).mean(axis=1))


def _without_means(text: str) -> tuple[str, dict[str, Expression]]:
    """The text with a name in place of each `mean(...)`, and what each of those names stands for."""
    outer, inner = text, dict[str, Expression]()
    while call := _MEAN.search(outer):
        depth = 1
        for bracket in _BRACKET.finditer(outer, call.end()):
            if not (depth := depth + (bracket[0] == "(") - (bracket[0] == ")")):
                break
        if depth or _MEAN.search(enclosed := outer[call.end() : bracket.start()]):
            raise InputError(f"{quoted(text)}: close each mean( before the next, as in mean(peak > 500).")
        name = f"mean[{len(inner)}]"
        inner[name], outer = parse(enclosed), f"{outer[: call.start()]} {name} {outer[bracket.end() :]}"
    return outer, inner
