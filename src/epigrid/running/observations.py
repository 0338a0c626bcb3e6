"""Observed series, aligned with a scenario's clock and matched to the model outputs that they measure."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.errors import InputError, located, quoted, unknown, warn
from epigrid.io.cases import CaseFile, Cases, Data, Reading
from epigrid.io.cases.periods import weekday
from epigrid.model.clock import Clock
from epigrid.model.expression import split_name
from epigrid.running.scenario import Scenario

if TYPE_CHECKING:
    from epigrid.running.result.core import Result

Match: TypeAlias = Mapping[str, str | Cases | None]
_PREFIXES = {"stock": "", "new": "new_", "total": "total_"}
_PLUS = re.compile(r"\+(?![^\[]*\])")  # between outputs, and not within I[65+]


class Term(NamedTuple):
    """Some compartments in one array of a `Record`, for one group or for all."""

    array: str
    states: tuple[int, ...]
    group: int | None = None

    def rows(self, result: "Result") -> Floats:
        """The sum in each row, run after run."""
        values = getattr(result.record, self.array)
        if not values.shape[-1]:  # a closed population has no births or departures
            return np.zeros(len(values))
        values = values if self.group is None else values[:, :, [self.group]]
        return np.asarray(values[..., list(self.states)].sum(axis=(1, 2, 3), dtype=float))


@dataclass(frozen=True, eq=False)
class Observed:
    """Data for one output. An incidence value covers the interval (`since`, `days`]."""

    output: str
    kind: str  # "stock" (prevalence), "new" (incidence) or "total" (cumulative incidence)
    terms: tuple[Term, ...]  # they are summed
    cases: Cases
    days: Floats
    since: Floats
    values: Floats

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(state for term in self.terms for state in term.states)

    @property
    def incidence(self) -> str:
        """The output that counts the entries into the same compartments, such as new_D[old] for D[old]."""
        names = (part.strip().removeprefix("total_") for part in _PLUS.split(self.output))
        crosses = (term.array in ("births", "departures") for term in self.terms)
        return "+".join(name if edge else f"new_{name}" for name, edge in zip(names, crosses, strict=True))

    def of(self, result: "Result") -> Floats:
        """The model's values at the observation times, as (run, observation). A run that is over stays as it ended."""
        rows, times = sum((term.rows(result) for term in self.terms), np.zeros(1)), result.times
        curves = (own if self.kind == "stock" else own.cumsum() for own in np.split(rows, result.lengths.cumsum()[:-1]))
        return np.array([self.at(times[: curve.size], curve) for curve in curves])

    def at(self, times: Array, curve: Floats) -> Floats:
        """Interpolate one run's `curve` linearly at the observation times; for incidence, take differences."""
        values = np.interp(self.days, times, curve)
        return np.asarray(values - np.interp(self.since, times, curve) if self.kind == "new" else values)

    def only(self, points: Array) -> "Observed":
        return replace(self, days=self.days[points], since=self.since[points], values=self.values[points])


def observed(scenario: Scenario, data: "Data | Cases | None", match: Match, **reading: Any) -> list[Observed]:
    """Read the series that `match` names, {output: column}, and check that they lie within the run.

    >>> import epigrid as eg
    >>> flu = eg.load("tiny-sis").replace(start_date="1978-01-21")
    >>> observed(flu, "school-flu", {"I": "in_bed"})[0].days[:3].tolist()
    [1.0, 2.0, 3.0]
    """
    if not match:
        raise InputError(
            "nothing is matched. Say which output each column measures, such as "
            f"--match {scenario.states[min(1, len(scenario.states) - 1)]}=COLUMN (or new_STATE, total_STATE)."
        )
    outputs = {output: _output(output, scenario) for output in match}
    how, clock = Reading(**reading), scenario.world.clock(scenario.setup())
    if how.cumulative and all(kind != "new" for kind, _ in outputs.values()):
        raise InputError("--cumulative turns totals into new counts, and no new_STATE is matched. Leave it out.")
    file = None if data is None or isinstance(data, Cases) else CaseFile(data, how, match.values())
    found = []
    for output, column in match.items():
        kind, terms = outputs[output]
        if isinstance(column, Cases):
            series = column
        elif isinstance(data, Cases):
            series = data
        elif file is None:
            raise InputError("the data are missing. Name a file with --data.")
        else:
            series = file.series(column, differences=kind == "new")
            if how.count_rows and kind == "total":
                series = replace(series, values=series.values.cumsum())
        one = Observed(output, kind, terms, series, *_span(series, kind, scenario, clock))
        found.append(_within_run(one, scenario, clock))
    return found


def _output(output: str, scenario: Scenario) -> tuple[str, tuple[Term, ...]]:
    disease = scenario.compiled
    known = {
        prefix + state: (kind, Term("counts" if kind == "stock" else "entries", (index,)))
        for kind, prefix in _PREFIXES.items()
        for index, state in enumerate(scenario.states)
    }
    people = tuple(np.flatnonzero(disease.people_columns).tolist())
    if disease.is_open:
        known["N"] = "stock", Term("counts", people)
        for name in ("births", "departures"):
            known = {name: ("new", Term(name, people)), f"total_{name}": ("total", Term(name, people))} | known
    kinds, terms, groups = set(), [], disease.groups.names if disease.groups else ()
    with located("--match OUTPUT=COLUMN"):
        for part in _PLUS.split(output):
            name, label = split_name(part.strip())
            if name not in known:
                raise unknown("output", name, known)
            kind, term = known[name]
            if label is not None:
                if (label := label.strip("'\" ")) not in groups:
                    raise unknown("group", label, groups)
                if not set(term.states) <= set(people):
                    raise InputError(f"{name} is of another host, which has no groups.")
                term = term._replace(group=groups.index(label))
            kinds.add(kind)
            terms.append(term)
    if len(kinds) > 1:
        raise InputError(f"--match {quoted(output)}: add stocks to stocks, new_ to new_ and total_ to total_.")
    return kinds.pop(), tuple(terms)


def _span(series: Cases, kind: str, scenario: Scenario, clock: Clock) -> tuple[Floats, Floats, Floats]:
    """(days, since, values) on the scenario's clock: each value covers the interval (since, days]."""
    shift = series.days(scenario.start_date)[0] - series.times[0]
    if kind == "new":
        series = series.across_gaps()
        assumed = series.dated and series.period == "week" and not (series.calendar.stated or series.differenced)
        if assumed and weekday(series.times[-1]) == "Monday":
            warn(
                f"{series.source}: each count was taken to cover the week that ends on its date, a Monday. "
                "Say --dated-by first if the week begins then, or --dated-by last to be sure."
            )
        since, until = series.first - 1, series.last
    else:
        since = until = series.times if kind == "stock" else series.totalled
    unit = 1440 if series.dated and clock.unit == "minute" else 1
    return (until + shift) * unit, (since + shift) * unit, series.values


def _within_run(found: Observed, scenario: Scenario, clock: Clock) -> Observed:
    series, days = found.cases, found.days
    early, late = days < 0, days > clock.end + 1e-9
    count = early.sum() or late.sum()
    what = f"{series.source}: dates lie outside the run: {count:,} of the {len(series):,} values of {series.name} come"
    if early.any():
        start = f"start_date, {scenario.start_date}" if series.dated else "day 0"
        cut = "" if early.all() else f", or leave them out with --since {series.dates[early.sum()]}"
        raise InputError(f"{what} before {start}, from {series.moment(0)} on. Start the scenario earlier{cut}.")
    if late.any():
        cut = "" if late.all() else f", or leave them out with --until {series.dates[late.argmax() - 1]}"
        check = " Check start_date." * bool(late.all() and series.dated)
        raise InputError(
            f"{what} after its last {clock.unit}, {clock.end:g}, up to "
            f"{series.moment(-1)}.{check} Run longer, with --days {math.ceil(days[-1])}{cut}."
        )
    if found.kind == "new" and series.cumulative and len(series) >= 8 and (np.diff(series.values) >= 0).mean() > 0.85:
        warn(
            f"{series.name} hardly ever falls. If it is a running total and not a count of new entries, "
            f"add --cumulative to match it with {found.output}."
        )
    if found.kind != "stock" and days[0] == 0:
        if days.size == 1:
            raise InputError(f"{series.source}: {series.name} has day 0 only, by which nobody has entered a state.")
        if found.values[0]:
            warn(f"{found.output} is 0 on day 0, so the {found.values[0]:g} of {series.moment(0)} was left out.")
        found = found.only(days > 0)
    return found
