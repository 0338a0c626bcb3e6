"""Observed series, aligned with a scenario's clock and matched to the model outputs that they measure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.errors import InputError, located, unknown, warn
from epigrid.io.cases import CaseFile, Cases, Data, Panel, Reading
from epigrid.io.cases.periods import weekday
from epigrid.model.clock import Clock
from epigrid.running.outputs import Outputs, Term, parts_of, written
from epigrid.running.scenario import Scenario

if TYPE_CHECKING:
    from epigrid.running.result.core import Result

Match: TypeAlias = Mapping[str, str | Cases | None]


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
    unit: int = 1  # of the scenario's clock, in one of the file's
    by: str = ""  # the column that the file was split by, if any
    label: str = ""  # this series' name in it

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(state for term in self.terms for state in term.states)

    @property
    def by_place(self) -> bool:
        """Whether it needs results that keep the places apart."""
        return any(term.place is not None for term in self.terms)

    @property
    def unlabelled(self) -> str:
        """The output without its groups and places."""
        return written([(name, None) for name, _ in parts_of(self.output)])

    @property
    def incidence(self) -> str:
        """The output that counts the entries into the same compartments, such as new_D[old] for D[old]."""
        prefixes = ("" if term.array in ("births", "departures") else "new_" for term in self.terms)
        parts = zip(prefixes, parts_of(self.output), strict=True)
        return written([(prefix + name.removeprefix("total_"), label) for prefix, (name, label) in parts])

    def of(self, result: "Result") -> Floats:
        """The model's values at the observation times, as (run, observation)."""
        return self.at(result.times, self.curves(result))

    def curves(self, result: "Result") -> Floats:
        """Prevalence or cumulative incidence, as (run, row). A run that is over stays as it ended."""
        sums, lengths = sum((term.rows(result) for term in self.terms), np.zeros(1)), result.lengths[:, None]
        rows = np.arange(lengths.max())
        found = sums[lengths.cumsum(axis=0) - lengths + np.minimum(rows, lengths - 1)]
        return np.asarray(found if self.kind == "stock" else (found * (rows < lengths)).cumsum(axis=1))

    def at(self, times: Array, curves: Floats) -> Floats:
        """Interpolate `curves` (…, row) linearly at the observation times; for incidence, take differences."""

        def read(days: Floats) -> Floats:
            position = np.interp(days, times, np.arange(times.size))
            below = position.astype(int)
            low, high = curves[..., below], curves[..., np.minimum(below + 1, times.size - 1)]
            return np.asarray(low + (position - below) * (high - low))

        return read(self.days) - read(self.since) if self.kind == "new" else read(self.days)

    def following(self, end: float) -> Floats:
        """The times of the observations to come, up to the first that reaches `end`. Months are the calendar's."""
        cases, calendar, last = self.cases, self.cases.calendar, self.days[-1]
        length = calendar.length * self.unit
        if not calendar.regular:
            length = float(np.median(np.diff(np.r_[self.since[0], self.days])[-5:])) or length
        count = max(math.ceil((end - last) / length), 0) + 2
        ahead = length * np.arange(count)
        if calendar.regular:
            times = calendar.shifted(cases.times[-1], np.arange(float(count)))
            whole = self.kind == "new" or (self.kind == "total" and calendar.stated)
            times = calendar.last_days(times) if whole else times
            ahead = (times - times[0]) * self.unit
        return np.asarray(last + ahead[1:][last + ahead[:-1] < end - 1e-9])

    def only(self, points: Array) -> "Observed":
        return replace(self, days=self.days[points], since=self.since[points], values=self.values[points])


def observed(
    scenario: Scenario, data: "Data | Cases | Panel | None", match: Match, by: str | None = None, **reading: Any
) -> list[Observed]:
    """Read the series that `match` names, {output: column}, and check that they lie within the run.

    An output may name a group or a place, as `new_I[old]` does. `by` is a column of such names: an output is then
    matched with the rows of its own name, or with those of another, as in `cases[65+]`; or it stands for them all.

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
    outputs, how, clock = Outputs(scenario), Reading(**reading), scenario.world.clock(scenario.setup())
    with located("--match OUTPUT=COLUMN"):
        kinds = {output: outputs.kind(output) for output in match}
    if how.cumulative and "new" not in kinds.values():
        raise InputError("--cumulative turns totals into new counts, and no new_STATE is matched. Leave it out.")
    file = None if data is None or isinstance(data, Cases | Panel) else CaseFile(data, how, match.values(), by)
    found = []
    for output, column in match.items():
        kind, label = kinds[output], None
        if isinstance(column, str) and (by or isinstance(data, Panel)) and len(parts := parts_of(column)) == 1:
            column, label = parts[0]
        source = column if isinstance(column, Cases) else file.panel(column, kind == "new") if file else data
        if not isinstance(source, Cases | Panel):
            raise InputError("the data are missing. Name a file with --data.")
        split = source.by if isinstance(source, Panel) else ""
        for name, key, series in _paired(output, source, label):
            if file and how.count_rows and kind == "total":
                series = replace(series, values=series.values.cumsum())
            try:
                terms = outputs.terms(name)
            except InputError as error:
                hint = " Leave its rows out with --where, or match each name by itself." * (name != output)
                raise InputError(f"--match {name}: {error}{hint}") from None
            unit = 1440 if series.dated and clock.unit == "minute" else 1
            days, since, values = _span(series, kind, scenario)
            one = Observed(name, kind, terms, series, days * unit, since * unit, values, unit, split, key)
            found.append(_within_run(one, scenario, clock))
    return found


def _paired(output: str, source: Cases | Panel, label: str | None) -> list[tuple[str, str, Cases]]:
    """An output with its label and its series; or, if neither it nor the column names a label, one for each label."""
    if isinstance(source, Cases) or not source.by:
        return [(output, "", source if isinstance(source, Cases) else source[""])]
    named, parts = {key: replace(one, name=f"{one.name}[{key}]") for key, one in source.items()}, parts_of(output)
    if (label := label or next((own for _, own in parts if own), None)) is None:
        return [(written([(name, key) for name, _ in parts]), key, series) for key, series in named.items()]
    if label not in named:
        problem = source.refused.get(label) or unknown(source.by, label, named)
        raise InputError(f"--match {output}: {problem} Name the file's rows after the column, as in =COLUMN[LABEL].")
    return [(output, label, named[label])]


def _span(series: Cases, kind: str, scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """(days, since, values) from the scenario's day 0: each value covers the interval (since, days]."""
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
    return until + shift, since + shift, series.values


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
