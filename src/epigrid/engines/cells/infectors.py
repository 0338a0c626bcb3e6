"""Who infected whom, worked out after a step from the cells before and after it. The step itself is untouched."""

import math

from epigrid.arrays import Array, Flags, Ints
from epigrid.engines.cells.decide import cell_draw
from epigrid.engines.cells.mix import shuffle
from epigrid.engines.cells.places import Places, neighbours_in
from epigrid.engines.cells.records import FIRST_FLOW, LookupTables, Sources
from epigrid.engines.cells.rules import prepare
from epigrid.engines.cells.step import FIRST
from epigrid.engines.records import MAKES_CASE, RUN_KEY, TARGET, Loop
from epigrid.kernels.compiling import inline, kernel
from epigrid.kernels.lanes import LANES, as_word, load, lowest_one
from epigrid.kernels.random import derive, purpose, uniform

SOURCE = purpose("source")


@kernel
def find_infectors(
    before: Array,
    survivors: Array,
    after: Array,
    places: Places,
    rules: LookupTables,
    sources: Sources,
    loop: Loop,
    state: Ints,
    makes_case: Flags,
    found: Ints,
) -> int:
    """List each new case of the last step in `found` as (its source's cell or −1, its own cell). Gives their number.

    The margins of `before` mirror wrapped edges. `survivors` are its codes after departures and ageing. `makes_case` is
    (state, state), for arrows without contact, and its last row is for births.
    """
    cases, step = 0, loop.cursor[0].step - 1
    for place in range(places.sizes.size):
        prepare(rules, sources, loop, place)
        first, key, offsets = places.starts[place], loop.keys[RUN_KEY, place], neighbours_in(places, place).offsets
        first_key, source_key = derive(derive(key, FIRST), step), derive(derive(key, SOURCE), step)
        for block in range(first, places.starts[place + 1], LANES):
            changed = as_word(load(survivors, block) != load(after, block))
            while changed:
                cell = block + lowest_one(changed)
                changed &= changed - 1
                old, new, source = state[survivors[cell]], state[after[cell]], -1
                if old == new or after[cell] == state.size - 1:
                    continue
                exposure = rules.exposure[survivors[cell]]
                if exposure:
                    draw, own_key = cell_draw(first_key, cell - first), derive(source_key, cell - first)
                    source = _source(before, cell, exposure, offsets, rules, loop.arrows, new, draw, own_key)
                if (source >= 0 or makes_case[old, new]) and cases < found.shape[0]:
                    found[cases, 0], found[cases, 1] = source, cell
                    cases += 1
    return cases


@inline
def _source(
    before: Array,
    cell: int,
    exposure: int,
    offsets: Ints,
    rules: LookupTables,
    arrows: Ints,
    target: int,
    draw: float,
    key: int,
) -> int:
    """A neighbour, in proportion to its hazard by the arrows that make cases in `target`; or else −1."""
    hazard, seen, source = 0.0, 0.0, -1
    for arrow in range(rules.catch_flow.shape[1]):
        by_mark, total, most = rules.hazard[exposure, arrow], 0.0, 0.0
        for offset in offsets:
            total += by_mark[rules.mark[before[cell + offset]]]
            most = max(most, by_mark[rules.mark[before[cell + offset]]])
        felt = most if rules.saturates[exposure, arrow] else total
        hazard += felt
        taken = rules.catch_flow[exposure, arrow] - FIRST_FLOW
        if felt > 0 and arrows[taken, TARGET] == target and arrows[taken, MAKES_CASE]:
            for index in range(offsets.size):
                part = by_mark[rules.mark[before[cell + offsets[index]]]] / total * felt
                seen += part
                if uniform(key, arrow * offsets.size + index) * seen < part:
                    source = cell + offsets[index]
    return source if draw < -math.expm1(-hazard) else -1


@kernel
def follow(people: Array, places: Places, mixed: Ints, leaving: Ints, pool: Array, keys: Ints, step: int) -> None:
    """Shuffle people's numbers as their codes were shuffled, in the places that were `mixed`."""
    for place in mixed:
        first, last = places.starts[place], places.starts[place + 1]
        shuffle(people[first:last], leaving[first // LANES : last // LANES], pool, keys[place], step)
