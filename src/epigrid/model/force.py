"""The force of infection among people who mix as a mass, where x is the infectious share of those met.

            a day, in continuous time    the chance in one step
rate β      β·x                          1 − exp(−β·x·step)
each p      n·p·x                        1 − (1 − p·x)^n
any p       p·(1 − (1 − x)^n)            p·(1 − (1 − x)^n)

A *channel* is a weighted sum of states, and its *level* that sum as a share of the people met. An infection is a
sum of *terms*, each a factor on one channel. Only "any" with groups has several: it takes the largest weight met.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from epigrid.arrays import Flags, Floats, Ints
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import where
from epigrid.kernels.vectors import WIDTH, exp_and_expm1, get, log1m, maximum, minimum, put, splat
from epigrid.model.program import Program, Value
from epigrid.model.resolved import ANY, CERTAIN, EACH, KINDS, RATE

FIRST, KIND = range(2)  # columns of `infections`
DELAYED = 1  # the other column of `channels`
FACTOR, CHANNEL, LEVEL = range(3)  # of `terms`
STATE, WEIGHT, MOBILE_WEIGHT = range(3)  # of `weights`


class Force(NamedTuple):
    """Factors, weights and `contacts` are registers."""

    infections: Ints  # per infection, and one more: its first term, and its kind
    terms: Ints  # its factor, its channel, and the row of `levels` that it reads
    channels: Ints  # per channel, and one more: its first weight, and whether its level is a past one
    weights: Ints  # a state, its weight, and that times its mobility
    contacts: int
    hosts: Flags  # per state, if there are any: it does not hold people


def force_of(
    program: Program,
    infections: Sequence[tuple[str, Value, Sequence[Value], Hashable]],
    contacts: Value,
    mobility: Sequence[Value] | None = None,
    hosts: Flags | None = None,
) -> Force:
    """Each infection is its kind, its strength, its weight per state, and what tells its delay from others."""
    channels: dict[tuple[tuple[Value, ...], Hashable], int] = {}
    terms, firsts = list[tuple[int, ...]](), []
    for kind, strength, weights, delay in infections:
        firsts.append((len(terms), KINDS.index(kind)))
        for factor, own in _layers(program, strength, weights) if kind == "any" else [(strength, tuple(weights))]:
            channel = channels.setdefault((own, delay), len(channels))
            terms.append((program.register(factor), channel, channel))
    listed, starts = list[tuple[int, ...]](), []
    for weights, delay in channels:
        starts.append((len(listed), delay is not None))
        for state, weight in enumerate(weights):
            if weight != 0:
                listed.append(
                    (state, *map(program.register, (weight, weight * (mobility[state] if mobility else 1.0))))
                )
    tables = ([*firsts, (len(terms), 0)], 2), (terms, 3), ([*starts, (len(listed), 0)], 2), (listed, 3)
    arrays = (np.array(rows, np.int64).reshape(-1, width) for rows, width in tables)
    hosts = hosts if hosts is not None and hosts.any() else np.zeros(0, np.bool_)
    return Force(*arrays, program.register(contacts), hosts)  # type: ignore[call-arg, arg-type]


def _layers(program: Program, chance: Value, weights: Sequence[Value]) -> list[tuple[Value, tuple[Value, ...]]]:
    """Under "any", each distinct weight adds its part of the chance over the next lower one."""
    distinct, layers = list(dict.fromkeys(weight for weight in weights if weight != 0)), []
    for index, weight in enumerate(distinct):
        below: Value = 0.0
        for other, lower in enumerate(distinct):  # of two that are equal, the earlier counts as the lower
            if other != index:
                below = program("max", below, lower * program("<=" if other < index else "<", lower, weight))
        rise = program("min", chance * weight, 1.0) - (program("min", chance * below, 1.0) if below != 0 else 0.0)
        met = (0.0 if each == 0 else 1.0 if each is weight else program("<=", weight, each) for each in weights)
        layers.append((rise, tuple(met)))
    return layers


@inline
def weighted_sum(force: Force, values: Floats, counts: Floats, channel: int, column: int, at: int) -> Any:
    """The people of a channel in eight lanes, by the weights in that column. `values` holds the registers."""
    total = splat(0.0)
    for entry in range(force.channels[channel, FIRST], force.channels[channel + 1, FIRST]):
        total += get(values, force.weights[entry, column], at) * get(counts, force.weights[entry, STATE], at)
    return total


@inline
def per_head(force: Force, counts: Floats, at: int) -> Any:
    """1 over the people of eight lanes. Other hosts are counted per person too, as Ross and Macdonald do."""
    people = splat(0.0)
    for state in range(counts.shape[0]):
        if state >= force.hosts.size or not force.hosts[state]:
            people += get(counts, state, at)
    return 1.0 / maximum(people, 1e-300)


@inline
def mix_as_one(force: Force, values: Floats, counts: Floats, each: Any, levels: Floats, at: int) -> None:
    """The coupling of a single patch: a level is its channel's share of all the people. `each` is from `per_head`."""
    for channel in range(force.channels.shape[0] - 1):
        if not force.channels[channel, DELAYED]:
            put(levels, channel, at, weighted_sum(force, values, counts, channel, WEIGHT, at) * each)


@inline
def hazard_of(force: Force, values: Floats, levels: Floats, infection: int, step: float, at: int) -> Any:
    """An infection's hazard in one step, so that exp(−hazard) escape it. With a step of 0, its rate a day."""
    kind, contacts, total = force.infections[infection, KIND], get(values, force.contacts, at), splat(0.0)
    for term in range(force.infections[infection, FIRST], force.infections[infection + 1, FIRST]):
        level = get(levels, force.terms[term, LEVEL], at)
        if kind == ANY:
            level = 0.0 - exp_and_expm1(contacts * log1m(minimum(level, 1 - 1e-15)))[1]
        total += get(values, force.terms[term, FACTOR], at) * level
    if step > 0 and kind == RATE:
        total = minimum(total * step, CERTAIN)
    elif step > 0:
        total = where(total < 1, 0.0 - log1m(total), CERTAIN)
    return total * contacts if kind == EACH else total


@inline
def rate_of(force: Force, values: Floats, levels: Floats, arrow: int, arrows: int, strength: int, at: int) -> Any:
    """The hazard a day of one of so many arrows: the register `strength` for an exit, or the force of infection."""
    infection = arrow - (arrows + 1 - force.infections.shape[0])
    return get(values, strength, at) if infection < 0 else hazard_of(force, values, levels, infection, 0.0, at)


@routine
def patch_hazards(
    force: Force, values: Floats, counts: Floats, levels: Floats, step: float, hazards: Floats, lanes: int
) -> None:
    """Fill hazards[infection, lane], where each lane is a well-mixed patch."""
    for at in range(0, lanes, WIDTH):
        mix_as_one(force, values, counts, per_head(force, counts, at), levels, at)
        for infection in range(force.infections.shape[0] - 1):
            put(hazards, infection, at, hazard_of(force, values, levels, infection, step, at))
