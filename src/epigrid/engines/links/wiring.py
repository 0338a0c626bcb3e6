"""Kernels that draw and rewire graphs. `pairs` is (link, 2); `starts` and `contacts` are one layer's sparse rows."""

import math

import numpy as np

from epigrid.arrays import Array
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import prefetch
from epigrid.kernels.random import below, uniform
from epigrid.kernels.sets import signed

_AHEAD = 32  # pairs


@routine
def to_rows(pairs: Array, starts: Array, contacts: Array) -> None:
    """List each pair at both of its ends. `starts` has a place for each person and one more."""
    last, total = len(pairs) - 1, 0
    starts[:] = 0
    for index in range(len(pairs)):
        prefetch(starts, signed(pairs[np.uint64(min(index + _AHEAD, last)), 0]))
        prefetch(starts, signed(pairs[np.uint64(min(index + _AHEAD, last)), 1]))
        starts[pairs[np.uint64(index), 0]] += 1
        starts[pairs[np.uint64(index), 1]] += 1
    for person in range(np.uint64(starts.size)):  # for now, where their links end
        total += starts[person]
        starts[person] = total
    for index in range(last, -1, -1):
        for end in range(2):
            prefetch(starts, signed(pairs[np.uint64(max(index - 2 * _AHEAD, 0)), end]))
            prefetch(contacts, signed(starts[pairs[np.uint64(max(index - _AHEAD, 0)), end]]) - 1)
            person = pairs[np.uint64(index), end]
            starts[person] -= 1
            contacts[starts[person]] = pairs[np.uint64(index), 1 - end]


@routine
def bernoulli_pairs(pairs: Array, people: int, chance: float, key: int) -> int:
    """List each pair with a chance, higher number first, by drawing the gaps between them (Batagelj and Brandes 2005).

    Gives how many there are.
    """
    gap, high, low = 1 / math.log1p(-chance), 1, -1
    for count in range(len(pairs)):
        low += 1 + int(min(math.log(1 - uniform(key, count)) * gap, 4e18))
        while low >= high and high < people:
            low, high = low - high, high + 1
        if high >= people:
            return count
        pairs[np.uint64(count), 0], pairs[np.uint64(count), 1] = high, low
    return len(pairs)


@inline
def _position(starts: Array, contacts: Array, person: int, contact: int) -> int:
    """Where a person's link to a contact is listed, or −1."""
    for link in range(signed(starts[person]), signed(starts[person + 1])):
        if contacts[link] == contact:
            return link
    return -1


@routine
def add_kept(pairs: Array, count: int, starts: Array, contacts: Array, keep: float, key: int) -> int:
    """To the first `count` pairs, add each old link with the chance `keep`, and list none twice. Gives how many."""
    total = 0
    for index in range(count):
        high, low = signed(pairs[index, 0]), signed(pairs[index, 1])
        pairs[total, 0], pairs[total, 1] = high, low
        total += not (uniform(key, high << 32 | low) < keep and _position(starts, contacts, high, low) >= 0)
    for high in range(starts.size - 1):
        for link in range(starts[high], starts[high + 1]):
            low = signed(contacts[link])
            pairs[total, 0], pairs[total, 1] = high, low
            total += (low < high) & (uniform(key, high << 32 | low) < keep) & (total + 1 < len(pairs))
    return total


@inline
def _owner(starts: Array, link: int) -> int:
    low, high = 0, starts.size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if starts[middle] <= link else (low, middle)
    return low


@routine
def _swap(starts: Array, contacts: Array, a: int, link: int, other: int) -> bool:
    """Turn a's link a–b and the other, c–d, into a–c and b–d, unless that would make a self-link or a repeat."""
    b, c, d = signed(contacts[link]), _owner(starts, other), signed(contacts[other])
    if a == c or b == d or (a == b and c == d) or _linked(starts, contacts, a, c) or _linked(starts, contacts, b, d):
        return False
    if a == d and b == c:
        return False
    contacts[link], contacts[other] = c, a
    contacts[_position(starts, contacts, b, a)] = d
    contacts[_position(starts, contacts, d, c)] = b
    return True


@inline
def _linked(starts: Array, contacts: Array, one: int, other: int) -> bool:
    fewer = starts[one + 1] - starts[one] < starts[other + 1] - starts[other]
    return _position(starts, contacts, one if fewer else other, other if fewer else one) >= 0


@routine
def untangle(starts: Array, contacts: Array, seen: Array, tries: int, key: int) -> bool:
    """Swap every self-link and repeat away, which keeps the degrees. Gives False if it has used up its `tries`.

    `seen` holds a zero for each person.
    """
    ends = signed(starts[-1])
    for person in range(starts.size - 1):
        seen[person] = person + 1
        for link in range(signed(starts[person]), signed(starts[person + 1])):
            prefetch(seen, signed(contacts[min(link + _AHEAD, ends - 1)]))
            while seen[contacts[link]] == person + 1:
                tries -= 1
                if tries < 0:
                    return False
                if _swap(starts, contacts, person, link, below(key, tries, ends)):
                    break
            seen[contacts[link]] = person + 1
    return True


@routine
def swap_links(starts: Array, contacts: Array, swaps: int, key: int) -> None:
    """Try so many swaps between links picked at random."""
    ends = signed(starts[-1])
    for index in range(swaps if ends else 0):
        link = below(key, 2 * index, ends)
        _swap(starts, contacts, _owner(starts, link), link, below(key, 2 * index + 1, ends))


@routine
def rewire_ring(ahead: Array, chance: float, key: int) -> None:
    """Watts and Strogatz (1998). `ahead` is (person, link), for the half of their links that each person owns."""
    people, draws = len(ahead), 0
    for column in range(ahead.shape[1]):
        for person in range(people):
            for _ in range(20 * people if uniform(~key, column * people + person) < chance else 0):
                other, draws = below(key, draws, people), draws + 1
                free = other != person
                for each in range(ahead.shape[1]):
                    free &= (ahead[person, each] != other) & (ahead[other, each] != person)
                if free:
                    ahead[person, column] = other
                    break


@routine
def attach(pairs: Array, each: int, key: int) -> None:
    """Barabási and Albert (1999), from a star: a newcomer links to `each` others, in proportion to their links."""
    draws = 0
    for index in range(len(pairs)):
        first = index - index % each
        pairs[index, 0], pairs[index, 1] = each + index // each, index
        taken = first > 0
        while taken:
            end, draws = below(key, draws, 2 * first), draws + 1
            pairs[index, 1], taken = pairs[end >> 1, end & 1], False
            for earlier in range(first, index):
                taken |= pairs[earlier, 1] == pairs[index, 1]
