"""The flags that say how to read a case file, shared by every verb that reads one."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from epigrid.cli.options import Texts
from epigrid.errors import InputError, quoted

File = Annotated[str, typer.Argument(metavar="FILE", help="A CSV, TSV or Excel file, or school-flu.")]
Column = Annotated[str | None, typer.Option(metavar="NAME", help="The counts, if several columns hold some.")]
By = Annotated[str | None, typer.Option(metavar="COLUMN", help="A series for each label of this column.")]


def _flag(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Reading the data")


def with_flags(verb: Callable[..., None]) -> Callable[..., None]:
    """Give a verb the flags of `_keywords`. It receives them together, as its first argument."""
    flags, own = inspect.signature(_keywords).parameters, inspect.signature(verb).parameters

    @functools.wraps(verb)
    def command(**given: Any) -> None:
        how = _keywords(**{name: given.pop(name) for name in flags})
        verb(how, **given)

    command.__signature__ = inspect.Signature([*own.values(), *flags.values()][1:])  # type: ignore[attr-defined]
    return command


def _keywords(
    where: Annotated[
        Texts,
        _flag(metavar="COLUMN=VALUE", help="Keep these rows only. Repeatable; values of one column are alternatives."),
    ] = None,
    sheet: Annotated[
        str | None, _flag(metavar="NAME", help="Of a workbook. By default, the first that holds a table.")
    ] = None,
    date_column: Annotated[
        str | None, _flag(metavar="NAME", help="The column of times, or several: year,week.")
    ] = None,
    dayfirst: Annotated[bool, _flag("--dayfirst", help="01/02/2020 is 1 February.")] = False,
    monthfirst: Annotated[bool, _flag("--monthfirst", help="01/02/2020 is 2 January.")] = False,
    weeks: Annotated[
        str | None, _flag(metavar="iso|mmwr", help="Numbered weeks are ISO's, from Monday, or the CDC's, from Sunday.")
    ] = None,
    dated_by: Annotated[
        str | None, _flag(metavar="first|last", help="Which day of its week or month a date is.")
    ] = None,
    time_unit: Annotated[
        str | None,
        _flag(
            metavar="UNIT", help="Of times that are numbers: hour, day, week, biweek, month, quarter, year, excel, r."
        ),
    ] = None,
    year: Annotated[int | None, _flag(metavar="YYYY", help="Of the earliest date, if the dates have none.")] = None,
    encoding: Annotated[str | None, _flag(metavar="NAME", help="Of a text file, such as cp1250, if in doubt.")] = None,
    decimal: Annotated[str | None, _flag(metavar="MARK", help='"." or ",": settles numbers such as 1.234.')] = None,
    since: Annotated[str | None, _flag(metavar="DATE", help="Leave out what comes before.")] = None,
    until: Annotated[str | None, _flag(metavar="DATE", help="Leave out what comes after.")] = None,
    cumulative: Annotated[
        bool, _flag("--cumulative", help="The file holds running totals: take their differences.")
    ] = False,
    count_rows: Annotated[bool, _flag("--count-rows", help="Each row is one case: count them by date.")] = False,
    fill_zeros: Annotated[bool, _flag("--fill-zeros", help="A date that has no row had no cases.")] = False,
    sum_rows: Annotated[
        bool, _flag("--sum-rows", help="Add all the rows that share a date, even if they look like totals or rates.")
    ] = False,
) -> dict[str, Any]:
    """The flags as the keywords of `epigrid.cases`."""
    if dayfirst and monthfirst:
        raise InputError("--dayfirst and --monthfirst contradict each other. Give one.")
    filters: dict[str, list[str]] = {}
    for item in where or ():
        column, sign, value = item.partition("=")
        if not (column.strip() and sign):
            raise InputError(f"--where {quoted(item)}: write it as COLUMN=VALUE.")
        filters.setdefault(column.strip(), []).append(value.strip())  # an empty value chooses the blank cells
    return {
        "where": filters,
        "sheet": sheet,
        "date_column": date_column,
        "dayfirst": dayfirst if dayfirst or monthfirst else None,
        "decimal": decimal,
        "since": since,
        "until": until,
        "cumulative": cumulative,
        "count_rows": count_rows,
        "fill_zeros": fill_zeros,
        "sum_rows": sum_rows,
        "weeks": weeks,
        "dated_by": dated_by,
        "time_unit": time_unit,
        "year": year,
        "encoding": encoding,
    }


def matches(items: list[str] | None) -> dict[str, str | None]:
    """--match OUTPUT=COLUMN. The column may be left out where the file has only one."""
    found: dict[str, str | None] = {}
    for item in items or ():
        output, sign, column = (part.strip() for part in [*re.split(r"(=)(?![^\[]*\])", item, maxsplit=1), "", ""][:3])
        if not output or (sign and not column):
            raise InputError(f"--match {quoted(item)}: write it as OUTPUT=COLUMN, such as I=in_bed.")
        if output in found:
            raise InputError(f"--match names {output} twice. Match each output to one column.")
        found[output] = column or None
    return found


def inputs(*names: str | Path | None) -> list[Path]:
    """The files that a command reads, and so must not write."""
    return [Path(name) for name in names if name is not None and Path(name).suffix]
