"""The files that `run` is asked for: all checked before the run, and written after it, data first."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import epigrid as eg
from epigrid.cli.console import progress_bar
from epigrid.cli.options import FIGURES, check_outputs
from epigrid.errors import InputError, quoted, unknown
from epigrid.io.output import suffix_of, write_csv

_DATA, _FILMS, _RASTERS = (".csv", ".nc"), (".gif", ".mp4"), (".tif", ".tiff")


class _File(NamedTuple):
    path: Path
    allowed: Collection[str]
    write: Callable[["eg.Result"], object]


class Outputs:
    def __init__(
        self, scenario: "eg.Scenario", at: str | None, state: str | None, by_place: bool, by_group: bool
    ) -> None:
        self._scenario, self._state, self._split = scenario, state, {"by_place": by_place, "by_group": by_group}
        self._days = None if at is None else _days(at, scenario)
        self._day = self._days[-1] if self._days else None
        self._files: list[_File] = []
        self._dated = False
        self.record: set[str] = set()
        self.places = by_place
        if state is not None and state not in scenario.states:
            raise unknown("--state", state, scenario.states)

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self._files]

    def add(self, path: Path) -> None:
        """Add an --out file, whose suffix selects what is written."""
        suffix = suffix_of(path, _DATA + FIGURES + _FILMS + _RASTERS)
        if suffix in _DATA:
            self.record |= self._scenario.world.records & {"fields"} if suffix == ".nc" else set()
            self._files.append(_File(path, _DATA, lambda result: result.save(path, **self._split)))
        elif suffix in FIGURES:
            view = "groups" if self._split["by_group"] and self._scenario.compiled.groups else None
            self._figure(
                path, lambda result: eg.plot(result, view=view, state=self._state) if view else eg.plot(result)
            )
        elif suffix in _FILMS:
            from epigrid.plotting.encoders import encoder_for

            self._needs_space()
            encoder_for(path)
            self._files.append(_File(path, _FILMS, lambda result: self._film(result, path)))
        else:
            from epigrid.plotting.geotiff import check

            check(self._scenario)
            self._dated = True
            self._files.append(_File(path, _RASTERS, lambda r: eg.save_geotiff(r, path, self._day, self._state)))

    def add_table(self, name: str, path: Path) -> None:
        from epigrid.analysis.tables import needs, needs_places, table

        self.record |= needs(name, self._scenario)
        self.places |= needs_places(name, self._scenario)
        self._files.append(_File(path, (".csv",), lambda result: write_csv(path, [table(result, name)])))

    def add_figure(self, name: str, path: Path) -> None:
        self._dated = True
        if name in ("map", "strip"):
            self._needs_space()
            draw, days = (eg.plot_map, self._day) if name == "map" else (eg.plot_strip, self._days)
            self._figure(path, lambda result: draw(result, days, self._state))  # type: ignore[arg-type]
            return
        from epigrid.plotting.extra import extra_view

        view = extra_view(name)
        self.record |= set(view.record_for(self._scenario) if hasattr(view, "record_for") else view.RECORD)
        self.places |= getattr(view, "BY_PLACE", False)
        self._figure(path, lambda result: eg.plot(result, view=name, day=self._day, state=self._state))

    def check(self, inputs: Iterable[Path] = ()) -> None:
        if self._days and not self._dated:
            raise InputError("--at chooses the days of --map, --strip or a .tif. Add one of those.")
        check_outputs([file[:2] for file in self._files], self._scenario, inputs)

    def write(self, result: "eg.Result") -> None:
        for file in sorted(self._files, key=lambda file: file.path.suffix.lower() not in _DATA):
            file.write(result)

    def _figure(self, path: Path, draw: Callable[["eg.Result"], object]) -> None:
        self._files.append(_File(path, FIGURES, lambda result: eg.save_figure(draw(result), path)))  # type: ignore[arg-type]

    def _film(self, result: "eg.Result", path: Path) -> None:
        with progress_bar("Frames") as progress:
            eg.film(result, path, state=self._state, progress=progress)

    def _needs_space(self) -> None:
        from epigrid.plotting.replay import require_space

        require_space(self._scenario)


def _days(at: str, scenario: "eg.Scenario") -> list[float]:
    try:
        days = [float(part) for part in at.split(",")]
    except ValueError:
        raise InputError(f"--at {quoted(at)}: write days with commas between them, as in 0,10,20.") from None
    clock = scenario.world.clock(scenario.setup())
    for day in days:
        if not 0 <= day <= clock.end:
            raise InputError(f"--at: there is no {clock.unit} {day:g}; the run goes from 0 to {clock.end:g}.")
    return days
