"""One step of the disease in every cell where anything can happen."""

import math

from epigrid.arrays import Floats
from epigrid.engines.counts.raster.records import EACH, RATE, Cells, People, Rules, taken
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.random import derive, uniform

HOME, MOBILE, HAZARD, ENTERED, SCRATCH_ROWS = 0, 1, 2, 3, 4  # rows of the scratch
_CERTAIN = 1e200  # the hazard of a chance of 1
_CATCH, _LEAVE, _WHICH_INFECTION, _WHICH_EXIT = range(4)  # a slot's draws


@routine
def change(
    cells: Cells, people: People, rules: Rules, scratch: Floats, key: int, entries: Floats, cases: Floats
) -> None:
    """Adds to `entries` (place, state) and `cases` (place), and uses up `people.away`."""
    for tile in range(people.busy_tiles.size):
        if not (people.busy_tiles[tile] or people.visited_tiles[tile]):
            continue
        busy = False
        for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
            place, own = cells.place[cell], derive(key, cell)
            if people.busy[cell] or not _spared(people, rules, own, cell, rules.regime[place]):
                cases[place] += _change_cell(people, rules, scratch, own, cell, place, entries)
                busy |= people.busy[cell]
        for channel in range(people.away.shape[1]):
            for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
                people.away[cell, channel] = 0.0
        people.busy_tiles[tile], people.visited_tiles[tile] = busy, False


@kernel
def expected_infections(cells: Cells, people: People, rules: Rules, scratch: Floats, infections: Floats) -> None:
    """Add, per infection, the mean number that it would take in this step if no other competed with it."""
    for tile in range(people.busy_tiles.size):
        if people.busy_tiles[tile] or people.visited_tiles[tile]:
            for cell in range(cells.tiles[tile], cells.tiles[tile + 1]):
                regime = rules.regime[cells.place[cell]]
                _shares_at_home(people, rules, scratch, cell, regime)
                for slot in range(rules.state.size):
                    if people.slots[cell, slot] > 0 and _hazards(people, rules, scratch, cell, regime, slot) > 0:
                        for arrow in range(infections.size):
                            infections[arrow] += people.slots[cell, slot] * _chance(scratch[HAZARD, arrow])


@inline
def _spared(people: People, rules: Rules, key: int, cell: int, regime: int) -> bool:
    """Whether a cell with nothing going on is sure to stay so. This is most cells, so it is told by a bound.

    A binomial of small mean is 0 if its first uniform is below 1 − n·p, and these are the very same draws.
    """
    most = rules.ceiling[regime, 0] * people.away[cell, 0]
    for channel in range(1, people.away.shape[1]):
        most += rules.ceiling[regime, channel] * people.away[cell, channel]
    if most == 0 or not rules.whole:
        return bool(most == 0)
    for slot in rules.waiting:
        mean = most * people.slots[cell, slot]
        if mean > 0.5 or uniform(derive(derive(key, rules.salt[slot]), _CATCH), 0) >= 1 - mean:
            return False
    return True


@inline
def _change_cell(
    people: People, rules: Rules, scratch: Floats, key: int, cell: int, place: int, entries: Floats
) -> float:
    """Slots are taken from the last, so that those who stay on join a slot that has had its turn."""
    regime, busy, cases, changed = rules.regime[place], False, 0.0, False
    _shares_at_home(people, rules, scratch, cell, regime)
    for slot in rules.falling if people.busy[cell] else rules.waiting:
        before = people.slots[cell, slot]
        if before == 0:
            continue
        own, state, left = derive(key, rules.salt[slot]), rules.state[slot], before
        hazard = _hazards(people, rules, scratch, cell, regime, slot)
        if hazard > 0:
            caught = taken(rules.whole, derive(own, _CATCH), left, _chance(hazard))
            if caught > 0:
                _share_infections(rules, scratch, derive(own, _WHICH_INFECTION), caught, hazard)
                left, cases, changed = left - caught, cases + caught, True
        if rules.leaving[regime, slot] > 0:
            gone = taken(rules.whole, derive(own, _LEAVE), left, rules.leaving[regime, slot])
            if gone > 0:
                cases += _share_exits(rules, scratch, derive(own, _WHICH_EXIT), gone, regime, slot)
                left, changed = left - gone, True
        people.counts[place, state] -= before - left
        people.slots[cell, slot] = 0.0
        people.slots[cell, rules.onward[slot]] += left
        busy |= left > 0 and rules.restless[rules.onward[slot]]
    for state in range(rules.first.size if changed else 0):
        entered = scratch[ENTERED, state]
        if entered > 0:
            people.slots[cell, rules.first[state]] += entered
            people.counts[place, state] += entered
            entries[place, state] += entered
            scratch[ENTERED, state] = 0.0
            busy |= rules.restless[rules.first[state]]
    people.busy[cell] = busy
    return cases


@inline
def _shares_at_home(people: People, rules: Rules, scratch: Floats, cell: int, regime: int) -> None:
    """Per channel: the infectious share of the cell, and the part of it that makes day trips."""
    for channel in range(people.away.shape[1]):
        total, load, mobile = 0.0, 0.0, 0.0
        for slot in range(rules.state.size if people.busy[cell] else 0):
            here, state = people.slots[cell, slot], rules.state[slot]
            total += here
            load += here * rules.weights[regime, state, channel]
            mobile += here * rules.weights[regime, state, channel] * rules.mobility[regime, state]
        scratch[HOME, channel] = load / total if load > 0 else 0.0
        scratch[MOBILE, channel] = mobile / total if load > 0 else 0.0


@inline
def _hazards(people: People, rules: Rules, scratch: Floats, cell: int, regime: int, slot: int) -> float:
    """Each infection's hazard in this step goes to the scratch. Gives their sum."""
    total = 0.0
    for arrow in range(rules.arrows.shape[0]):
        hazard = 0.0
        if rules.exposed[regime, slot, arrow] > 0:
            kind, trips = rules.arrows[arrow, 1], rules.visits[regime] * rules.mobility[regime, rules.state[slot]]
            for term in range(rules.arrows[arrow, 2], rules.arrows[arrow, 3]):
                channel = rules.channel[term]
                share = scratch[HOME, channel] + trips * (people.away[cell, channel] - scratch[MOBILE, channel])
                if kind != RATE and kind != EACH:
                    share = -math.expm1(rules.contacts * math.log1p(-min(share, 1.0)))
                hazard += rules.factor[regime, term] * max(share, 0.0)
            if kind != RATE:  # so far it is a chance: per contact, or under "any" per day
                hazard = -math.log1p(-hazard) * (rules.contacts if kind == EACH else 1) if hazard < 1 else _CERTAIN
            hazard = min(hazard * rules.exposed[regime, slot, arrow], _CERTAIN)
        scratch[HAZARD, arrow] = hazard
        total += hazard
    return total


@inline
def _chance(hazard: float) -> float:
    """1 − exp(−hazard). Most are tiny, and there the series is exact to 13 digits."""
    return hazard * (1 - hazard * (0.5 - hazard / 6)) if hazard < 1e-4 else -math.expm1(-hazard)


@inline
def _share_infections(rules: Rules, scratch: Floats, key: int, caught: float, total: float) -> None:
    last = rules.arrows.shape[0] - 1
    while scratch[HAZARD, last] == 0:
        last -= 1
    for arrow in range(last):
        hazard = scratch[HAZARD, arrow]
        part = taken(rules.whole, derive(key, arrow), caught, hazard / total if hazard < total else 1.0)
        scratch[ENTERED, rules.arrows[arrow, 0]] += part
        caught, total = caught - part, total - hazard
    scratch[ENTERED, rules.arrows[last, 0]] += caught


@inline
def _share_exits(rules: Rules, scratch: Floats, key: int, gone: float, regime: int, slot: int) -> float:
    """Gives how many of those who leave become cases."""
    state, cases = rules.state[slot], 0.0
    for way in range(rules.targets.shape[1]):
        target = rules.targets[state, way]
        if target < 0 or gone == 0:
            break
        part = taken(rules.whole, derive(key, rules.salt[rules.first[target]]), gone, rules.splits[regime, slot, way])
        scratch[ENTERED, target] += part
        cases += part * rules.makes_case[state, target]
        gone -= part
    return cases
