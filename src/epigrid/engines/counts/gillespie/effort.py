"""A watch on the number of events: a warning when a run will be slow, and an error when it would never end."""

from epigrid.engines.counts.gillespie.events import LONGEST_CALL
from epigrid.errors import InputError, warn
from epigrid.model.clock import Clock

_MANY_EVENTS = 50_000_000  # in a row
_MOST_EVENTS = 1e13  # in the rest of a run: about a week of computing
_MOST_PEOPLE, _MOST_GROWTH = 1e8, 10  # growth past both is taken for a runaway, long before it could overflow
_INSTEAD = 'method = "stochastic", whose time does not grow with the events'


class Effort:
    """`people` are those of day 0, with any other hosts."""

    def __init__(self, clock: Clock, people: float) -> None:
        self._clock, self._most = clock, max(_MOST_PEOPLE, _MOST_GROWTH * people)
        self._last, self._warned = (0, 0.0), False

    def check(self, events: int, time: float, people: float, growth: float) -> None:
        """Call it at each pause of the kernel. `events` and `growth` are those of the row so far."""
        clock, done, elapsed = self._clock, events - self._last[0], time - self._last[1]
        self._last, left = (
            (events, time),
            1.0 if clock.open_ended else clock.time(clock.last_row * clock.steps_per_row) - time,
        )
        if people > self._most:
            raise InputError(
                f'[disease] on day {time:g}: the population grows past {self._most:g}, more than method = "gillespie" '
                f'can add one at a time. Balance the births with departures, as in "* ->", or use {_INSTEAD}.'
            )
        # A very fast arrow, or a fixed stay, may take everyone at once. That ends after a few events a head.
        lasting = events > 10 * (people - growth) or people > _MOST_EVENTS / 100
        if events > 2 * LONGEST_CALL and lasting and done * left > _MOST_EVENTS * elapsed:
            raise InputError(
                f'[world] on day {time:g}: method = "gillespie" takes events one at a time, and at their present rate '
                f"this run needs more than {_MOST_EVENTS:g}. Use lower rates or fewer people, or {_INSTEAD}."
            )
        if events > _MANY_EVENTS and not self._warned:
            self._warned = True
            warn(
                f'method = "gillespie" takes events one at a time, and there are over {_MANY_EVENTS:,} in a day, so '
                'this run will be slow. With so many people, use "stochastic", whose time does not grow with them.'
            )
