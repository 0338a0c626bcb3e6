"""`epigrid cases`."""

from typing import Annotated, Any

from typer import Argument, Option

import epigrid as eg
from epigrid.cli import options, reading
from epigrid.cli.console import say, say_written, show_json, show_table
from epigrid.cli.options import FIGURES, Paths

_ENDS = 5  # rows shown from each end of a long series


@reading.with_flags
def cases(
    how: dict[str, Any],
    file: Annotated[str, Argument(metavar="FILE", help="A CSV, TSV or Excel file, or school-flu.")],
    column: Annotated[str | None, Option(metavar="NAME", help="The counts, if several columns hold some.")] = None,
    out: Annotated[Paths, Option(help="date,value (.csv) or a figure (.png, .svg, .pdf). Repeatable.")] = None,
    json: options.Json = False,
) -> None:
    """Read a file of case counts as it was published, and say how it was understood."""
    options.check_outputs([(path, (".csv", *FIGURES)) for path in out or ()], None, reading.inputs(file))
    series = eg.cases(file, column, **how)
    options.write_outputs(out, series, series.to_pandas)
    if json:
        about = {"understood": series.understood, "column": series.name, "files": out or []}
        show_json(about | {"date": series.dates, "value": series.values})
        return
    say(series.understood)
    if out:
        say_written(out, gap="")
        return
    rows = [(str(date), f"{value:,.12g}") for date, value in zip(series.dates, series.values, strict=True)]
    rows = rows if len(rows) <= 4 * _ENDS else [*rows[:_ENDS], ("…", "…"), *rows[-_ENDS:]]
    width = max(len(value) for _, value in [*rows, ("", "value")])
    say("")
    show_table(["date", "value"], [(date, value.rjust(width)) for date, value in rows])
