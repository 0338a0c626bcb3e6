"""What a user may say about how to read a case file."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from epigrid.errors import InputError, quoted

Moment: TypeAlias = str | float | datetime.date
_CHOICES = {
    "weeks": ("iso", "mmwr"),
    "dated_by": ("first", "last"),
    "time_unit": ("hour", "day", "week", "biweek", "month", "quarter", "year", "excel", "r"),
}


@dataclass(frozen=True)
class Reading:
    """How to read a case file. These are the keywords of `cases`, and the reading flags of the commands."""

    where: Mapping[str, Any] = field(default_factory=dict)  # per column, a value or a list of them
    sheet: str | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    since: Moment | None = None
    until: Moment | None = None
    cumulative: bool = False  # the file holds running totals, and their differences are wanted
    count_rows: bool = False  # the file is a line list
    fill_zeros: bool = False  # a date that has no row had no cases
    sum_rows: bool = False  # rows that share a date are added, whatever they seem to be
    levels: bool = False  # the values are a parameter's: they need not be whole, and are never added
    weeks: str | None = None
    dated_by: str | None = None  # which day of its period a date is
    time_unit: str | None = None  # what the numbers in the column of times count
    year: int | None = None  # of the earliest date, if dates have none
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'the decimal mark is {quoted(self.decimal)}; it must be "." or ",".')
        for key, choices in _CHOICES.items():
            if (given := getattr(self, key)) is not None:
                if (word := str(given).lower().removesuffix("s")) not in choices:
                    raise InputError(
                        f"--{key.replace('_', '-')} is {quoted(given)}; write one of {', '.join(choices)}."
                    )
                object.__setattr__(self, key, word)
        if self.year is not None and self.year not in range(1000, 3000):
            raise InputError(f"--year is {quoted(self.year)}; write a year with its 4 digits, such as 2020.")
        if self.count_rows and self.cumulative:
            raise InputError("--count-rows counts new cases, and --cumulative is for running totals. Give one.")
        if self.fill_zeros and self.cumulative:
            raise InputError("--fill-zeros is for new cases, and --cumulative is for running totals. Give one.")

    @property
    def fills(self) -> bool:
        """Whether a date that has no row gets a count of 0."""
        return self.count_rows or self.fill_zeros

    @property
    def filters(self) -> dict[str, list[str]]:
        """`where`, with a list of texts for each column."""
        return {
            name: list(map(str, values if isinstance(values, list | tuple | set) else [values]))
            for name, values in (self.where or {}).items()
        }
