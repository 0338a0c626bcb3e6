"""`epigrid new`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from epigrid.cli.console import say, show_json
from epigrid.cli.options import Json
from epigrid.running import copies


def new(
    name: Annotated[str, Argument(help="An example's name.")],
    file: Annotated[Path | None, Argument(help="Where to write it. By default, NAME.toml.")] = None,
    json: Json = False,
) -> None:
    """Write a commented copy of an example, to edit."""
    path = copies.new(name, file)
    if json:
        show_json({"file": path})
    else:
        say(f"Wrote {path}. Edit it, then: epigrid run {shlex.quote(str(path))}")
