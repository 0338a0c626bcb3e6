"""Infection along links, pushed from the infectious, so that those who meet none of them cost nothing.

Each link has a hazard H in a step, and transmits at the time E / H if that is below 1, for an exponential draw E. The
earliest infects. So hazards add up, and the arrow, the infector and the layer are each chosen in proportion to theirs.
One random byte, drawn for 64 links at once, rules most links out before the person at their other end is looked up.
"""

import math

import numpy as np

from epigrid.engines.links.people import AHEAD, claim, day_of, first_on, links_of
from epigrid.engines.links.records import ENTERED, PERIOD, SALT, TRIES, LinkArrays
from epigrid.engines.records import OPENS, STEP_KEY, STRENGTH, Loop
from epigrid.engines.records import SALT as ARROW_SALT
from epigrid.kernels.compiling import inline, kernel, routine
from epigrid.kernels.lanes import LANES, as_word, lowest_one, prefetch, random_bytes
from epigrid.kernels.random import bits, derive, uniform
from epigrid.kernels.sets import signed
from epigrid.model.evaluator import COUNTS
from epigrid.model.resolved import ANY, RATE, contact_hazard
from epigrid.model.table import FIRST_INFECTION

_contact_hazard = inline(contact_hazard)


@routine
def tabulate(net: LinkArrays, loop: Loop) -> None:
    """Work out this step's hazards from each state that holds anyone, and the bytes that rule a link out."""
    hazards, memory, exits = net.hazards, loop.memory, loop.states[0, FIRST_INFECTION]
    for state in range(hazards.meets.size):
        if not (hazards.meets[state] and memory[COUNTS + state, 0] > 0):
            continue
        most = 0.0
        for other in range(hazards.meets.size):
            total = 0.0
            for arrow in range(loop.states[other, FIRST_INFECTION], loop.states[other + 1, FIRST_INFECTION]):
                kind, weight = hazards.kinds[arrow - exits], memory[hazards.weights[arrow - exits, state], 0]
                strength = memory[loop.arrows[arrow, STRENGTH], 0] / (hazards.mean_links if kind == RATE else 1.0)
                hazard = _contact_hazard(kind, strength, weight, 1, loop.cursor[0].step_length)
                hazards.of_link[state, arrow - exits] = strength * weight if kind == ANY else hazard
                total += 1e250 if kind == ANY and hazard > 0 else hazard  # "any" is not decided by a link's own draw
            most = max(most, total)
        for layer in range(hazards.factors.size):
            chance = -math.expm1(-most * memory[hazards.factors[layer], 0] * net.links.heaviest[layer])
            hazards.limits[layer, state] = math.ceil(256 * chance * (1 + 1e-9))


@kernel
def spread(net: LinkArrays, loop: Loop, layer: int, count: int) -> None:
    """Claim those whom the first `count` people of `listed` infect in one layer."""
    links, listed, tries, limits = net.links, net.listed, net.tries, net.hazards.limits[layer]
    key, period, tried = derive(loop.keys[STEP_KEY, 0], links.layers[layer, SALT]), links.layers[layer, PERIOD], 0
    day = day_of(loop, loop.cursor[0].step) % max(period, 1)
    for index in range(count):
        person, later = signed(listed[np.uint64(index)]), signed(listed[np.uint64(min(index + AHEAD, count - 1))])
        prefetch(links.starts, layer * links.starts.shape[1] + later)
        prefetch(net.people.states, later)
        (low, high), limit = links_of(links, layer, person), limits[net.people.states[np.uint64(person)]]
        if period:
            low, high = first_on(links, low, high, day), first_on(links, low, high, day + 1)
        first = low
        while low < high:
            word = as_word(random_bytes(key, (low - first << 26) + person) < limit) | -(limit >> 8)
            word &= signed(np.uint64(-1) >> np.uint64(max(LANES - (high - low), 0)))
            while word:
                link = low + lowest_one(word)
                tries[0, np.uint64(tried)], tries[1, np.uint64(tried)] = link, (link - first << 32) + person
                prefetch(links.contacts, link)
                word, tried = word & (word - 1), tried + 1
            if tried >= TRIES:
                _decide(net, loop, layer, key, tried)
                tried = 0
            low += LANES
    _decide(net, loop, layer, key, tried)


@routine
def _decide(net: LinkArrays, loop: Loop, layer: int, key: int, tried: int) -> None:
    """Follow the links that were not ruled out. Each pass fetches what the next one reads."""
    people, hazards, link_of, whose, ends, kept = net.people, net.hazards, net.tries[0], net.tries[1], net.tries[2], 0
    for at in range(np.uint64(tried)):
        ends[at] = net.links.contacts[np.uint64(link_of[at])]
        prefetch(people.states, ends[at])
    for at in range(np.uint64(tried)):
        contact, to = ends[at], np.uint64(kept)
        link_of[to], whose[to], ends[to] = link_of[at], whose[at], contact
        kept += hazards.at_risk[people.states[np.uint64(contact)]]
    for at in range(np.uint64(kept)):
        prefetch(people.clocks, 2 * ends[np.uint64(min(signed(at) + AHEAD, kept - 1))])
        weight = loop.memory[hazards.factors[np.uint64(layer)], 0]
        if link_of[at] < net.links.weights.size:
            weight *= net.links.weights[np.uint64(link_of[at])]
        _transmit(net, loop, layer, key, whose[at], ends[at], weight)


@inline
def _transmit(net: LinkArrays, loop: Loop, layer: int, key: int, whose: int, contact: int, weight: float) -> None:
    """Decide one link exactly. `whose` holds its person, and above 32 bits which of their links it is."""
    people, hazards, memory, exits = net.people, net.hazards, loop.memory, loop.states[0, FIRST_INFECTION]
    person, which, state = whose & 0xFFFFFFFF, whose >> 32, signed(people.states[np.uint64(contact)])
    of_link, own = hazards.of_link[people.states[np.uint64(person)]], derive(~key, whose)
    age, total, chosen = loop.cursor[0].step - people.clocks[np.uint64(contact), ENTERED], 0.0, 0
    for arrow in range(loop.states[state, FIRST_INFECTION], loop.states[state + 1, FIRST_INFECTION]):
        part = min(max(age + 1 - memory[np.uint64(loop.arrows[np.uint64(arrow), OPENS]), 0], 0.0), 1.0)
        hazard = of_link[np.uint64(arrow - exits)] * weight
        if hazards.kinds[np.uint64(arrow - exits)] == ANY:  # all of the contact's links share a draw
            draw = uniform(derive(loop.keys[STEP_KEY, 0], loop.arrows[arrow, ARROW_SALT]), contact)
            time = -math.log1p(-draw) / (part * _contact_hazard(ANY, hazard, 1.0, 1, loop.cursor[0].step_length))
            if time < 1:
                claim(net, contact, time * (1 - 1e-9 * uniform(own, 1)), arrow, person, layer)
        elif total == 0 or uniform(own, 2 + arrow) * (total + part * hazard) < part * hazard:
            total, chosen = total + part * hazard, arrow
        else:
            total += part * hazard
    word = bits(key, 8 * ((which >> 6 << 32) + person) + (which >> 3 & 7))
    draw = (signed(word >> np.uint64(8 * (which & 7)) & np.uint64(255)) + uniform(own, 0)) / 256
    time = -math.log(1 - draw) / total
    if time < 1:
        claim(net, contact, time, chosen, person, layer)
