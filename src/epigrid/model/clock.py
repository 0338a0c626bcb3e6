"""How a world keeps time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epigrid.arrays import Array

LONGEST_RUN = 10_000  # days at which a run without `days` is stopped
MINUTES_A_DAY = 1440


@dataclass(frozen=True)
class Clock:
    """The time step, and the *rows* (time points) of results: one per unit of time, or per step if that is longer."""

    step: float
    end: float
    open_ended: bool  # a run stops before `end` once it is over
    unit: str = "day"

    @property
    def steps_per_row(self) -> int:
        return max(1, round(1 / self.step))

    @property
    def row_length(self) -> float:
        return max(self.step, 1.0)

    @property
    def last_row(self) -> int:
        return self.rows_in(self.end)

    @property
    def units_a_day(self) -> int:
        return 1 if self.unit == "day" else MINUTES_A_DAY

    def rows_in(self, time: float) -> int:
        return math.ceil(time / self.row_length - 1e-9)

    def row_times(self, rows: int) -> Array:
        """The times of the first `rows` rows; integers if the row length is whole."""
        return (
            np.arange(rows) * int(self.row_length)
            if self.row_length % 1 == 0
            else np.round(np.arange(rows) * self.row_length, 9)
        )

    def time(self, step: Any) -> Any:
        """When a step begins, or each of an array of steps."""
        return step * self.row_length / self.steps_per_row
