"""One series of counts against time."""

import datetime
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from epigrid.arrays import Array, Floats
from epigrid.errors import InputError
from epigrid.io.output import PathLike, suffix_of, write_csv
from epigrid.io.tables.words import counted

if TYPE_CHECKING:
    import pandas as pd


def moment(time: float, dated: bool) -> str:
    return str(np.datetime64(int(time), "D")) if dated else f"day {time:g}"


def tidy(values: Floats) -> Array:
    """Convert to int64 if every value is an integer."""
    return values.astype(np.int64) if ((values % 1 == 0) & (abs(values) < 2**53)).all() else values


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """A value for each date that has one, in order. `understood` says in a line how the file was read."""

    view: ClassVar[str] = "cases"

    source: str
    name: str
    times: Floats  # days since 1970 if `dated`, else the file's own numbers
    values: Floats
    dated: bool
    understood: str
    blank: Floats  # times that the file lists without a value, and its last before `since`
    period: str = ""  # "week" or "month", if each time is the first day of one
    opening: bool = False  # each time is the first day of its interval, not the last
    previous: Floats | None = None  # where values are differences of totals: the time of the total before

    def __repr__(self) -> str:
        return f"<Cases: {self.understood}>"

    def __len__(self) -> int:
        return self.times.size

    @property
    def dates(self) -> Array:
        """As datetime64, or as the file's day numbers."""
        return self.times.astype(np.int64).astype("M8[D]") if self.dated else tidy(self.times)

    def days(self, start_date: datetime.date | None) -> Floats:
        """The times as days of a scenario that starts on that date."""
        if not self.dated:
            return self.times
        if start_date is None:
            raise InputError(
                f"{self.source} has dates, and the scenario has no start_date to place them by. "
                f"Add one at its top, such as start_date = {self.dates[0] - 1}."
            )
        return self.times - (start_date - datetime.date(1970, 1, 1)).days

    def moment(self, index: int) -> str:
        return moment(self.times[index], self.dated)

    @property
    def cumulative(self) -> bool:
        """Whether the values look like a running total: they rise, but for a few small falls."""
        steps = np.diff(self.values)
        if self.previous is not None or steps.size < 3 or self.values.min() < 0:
            return False
        return bool(3 * np.count_nonzero(steps < 0) <= steps.size and -4 * steps[steps < 0].sum() < steps.sum())

    def _may_be_total(self, falls: int) -> bool:
        """A looser test than `cumulative`, for short series or large corrections: by name, or by a single fall."""
        if self.previous is not None or self.values.min() < 0 or self.values[-1] < self.values[0]:
            return False
        if re.search("cum|total|confirmed", self.name.lower()) and "new" not in self.name.lower():
            return 2 * falls < len(self)
        return falls == 1 and len(self) > 4 and self.values[-1] == self.values.max()

    def corrections(self) -> list[str]:
        """Warning messages about negative values, and about falls in a cumulative total."""
        negative, falls, notes = np.flatnonzero(self.values < 0), np.flatnonzero(np.diff(self.values) < 0) + 1, []
        if negative.size:
            first = f"{self.values[negative[0]]:,.10g} on {self.moment(negative[0])}"
            notes.append(f"{self.name} is negative on {counted(negative.size, 'date')}, first {first}.")
        if falls.size and (self.cumulative or self._may_be_total(falls.size)):
            before, after = self.values[falls[0] - 1 : falls[0] + 1]
            notes.append(
                f"{self.name} looks like a cumulative total, yet falls on {counted(falls.size, 'date')}, "
                f"first from {before:,.10g} to {after:,.10g} on {self.moment(falls[0])}."
            )
        return [f"{sentence} Such corrections are kept as they are." for sentence in notes]

    def to_pandas(self) -> "pd.DataFrame":
        """The columns date and value."""
        import pandas as pd

        return pd.DataFrame({"date": self.dates, "value": tidy(self.values)})

    def save(self, path: PathLike) -> None:
        suffix_of(path, (".csv",))
        write_csv(path, [self.to_pandas()])
