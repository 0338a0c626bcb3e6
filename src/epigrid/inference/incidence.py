"""Case series as one array on their calendar, as R(t) and forecasts need them."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from epigrid.arrays import Floats
from epigrid.errors import EpigridWarning, InputError, warn
from epigrid.io.cases import Cases, Panel

_NAMED = 5  # series in one message


@dataclass(frozen=True, eq=False)
class Incidence:
    """`values` is (series, period), with NaN where a count is missing or negative. `axis` has the periods."""

    panel: Panel
    axis: Cases
    values: Floats
    reported: Floats  # per value, the day on which it became known: later than its period if it is a share of a count

    def known_after(self, periods: int) -> Floats:
        """The values of so many periods, as they were known at the end of the last."""
        return np.where(self.reported[:, :periods] <= self.axis.last[periods - 1], self.values[:, :periods], np.nan)

    @property
    def labels(self) -> list[str]:
        return list(self.panel)

    @property
    def title(self) -> str:
        """What is counted. A column that is only called "value" goes by its file's name, less any date."""
        plain = self.axis.name.lower() == "value" and "." in self.axis.source
        stem = PurePath(self.axis.source).name.split(".")[0]
        return (re.sub(r"[-_][-_\d]{8,}$", "", stem) or stem) if plain else self.axis.name

    @property
    def whole(self) -> bool:
        """Whether the file holds counts, not rates or shares."""
        return not any((series.values % 1).any() for series in self.panel.values())

    def widened(self, times: Floats) -> "Incidence":
        """With these periods too, in which the series have 0 before they begin, and no value after they end."""
        calendar, own = self.axis.calendar, self.axis.times
        times = calendar.filled(np.union1d(own, times[(times < own[0]) | (times > own[-1])]))
        values = np.tile(np.where(times < own[0], 0.0, np.nan), (len(self.values), 1))
        values[:, np.searchsorted(times, own)] = self.values
        first, last = calendar.first_days(times), calendar.last_days(times)
        reported = np.tile(last, (len(values), 1))
        reported[:, np.searchsorted(times, own)] = self.reported
        axis = replace(self.axis, times=times, values=values[0], first=first, last=last)
        return replace(self, axis=axis, values=values, reported=reported)

    def named(self, labels: Sequence[str]) -> str:
        """These series, as a message names them."""
        if not self.panel.by:
            return self.axis.name
        shown = ", ".join(label or "(blank)" for label in labels[:_NAMED])
        return f"{self.panel.by} {shown}" + f" and {len(labels) - _NAMED:,} more" * (len(labels) > _NAMED)

    def refuse(self, reasons: Mapping[str, str], what: str) -> dict[str, str]:
        """Warn of the series that have no `what`, or raise if none has. Return a sentence for each."""
        refused = {label: f"{self.named([label])} {reason}." for label, reason in reasons.items()}
        if len(refused) == len(self.panel):
            raise InputError(f"{self.axis.source}: no {what} can be made: {next(iter(refused.values()))}")
        refused |= self.panel.refused
        if refused:
            others = f" So it is with {', '.join(list(refused)[_NAMED:])}." * (len(refused) > _NAMED)
            warn(f"Left without {what}: {' '.join(list(refused.values())[:_NAMED])}{others}")
        return refused


def incidence_of(panel: Panel) -> Incidence:
    """A count that covers several periods, such as Monday's after a weekend without reports, is shared among them."""
    for series in panel.values():
        if (np.diff(series.times) % 1).any():
            raise InputError(f"{series.source}: the times of {series.name} are fractions. Add up its counts by day.")
    with warnings.catch_warnings(record=True, action="always", category=EpigridWarning) as said:
        covering = replace(panel, series={label: series.across_gaps() for label, series in panel.items()})
    for first in (said or [])[:1]:  # the series have the same gaps
        warn(str(first.message))
    values = covering.grid(spread=True)[1]
    axis = max((series.regular(spread=True) for series in covering.values()), key=len)
    middles = (axis.first + axis.last) / 2
    reported = [one.last[np.searchsorted(one.last, middles).clip(max=len(one) - 1)] for one in covering.values()]
    shared = np.array(reported) > axis.last + axis.calendar.length / 2
    found = Incidence(panel, axis, np.where(values < 0, np.nan, values), np.where(shared, reported, axis.last))
    if uneven := [label for label, one in panel.items() if not (one.calendar.regular or one.differenced)]:
        warn(
            f"{found.named(uneven)} has irregular dates, so each count was shared among the days since the one before. "
            "If the days without a row had no cases, say --fill-zeros."
        )
    if (values < 0).any():
        warn("A negative count is no number of new cases, so for this estimate it is taken as missing.")
    totals = [label for label, series in panel.items() if _never_falls(series)]
    if 2 * len(totals) > len(panel):
        warn(f"{found.named(totals)} hardly ever falls. If it is a running total, add --cumulative.")
    return found


def _never_falls(series: Cases) -> bool:
    return len(series) >= 10 and series.cumulative and bool(np.mean(np.diff(series.values) < 0) < 0.05)


def interpolated(values: Floats) -> Floats:
    """(series, period) with each NaN on the line between its neighbours, or level with the nearest at an end."""
    filled, periods = values.copy(), np.arange(values.shape[1])
    for row, known in zip(filled, ~np.isnan(values), strict=True):
        if not known.all():
            row[:] = np.interp(periods, periods[known], row[known]) if known.any() else 0.0
    return filled
