"""How many people a move takes from each place and state. The world then chooses who."""

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.kernels.random import generator, key_of, purpose
from epigrid.model.disease import Disease
from epigrid.model.policy import Move
from epigrid.worlds.base import World

_LARGEST_URN = 10**9  # NumPy's hypergeometric draws stop here


def destinations(move: Move, disease: Disease) -> Ints:
    """Per state: where its people go, within their own group, or −1 if they are not eligible."""
    becomes = np.full(disease.size, -1)
    for name in set(move.from_ or disease.names) - {move.to}:
        for group in range(disease.copies):
            becomes[disease.index(name, group)] = disease.index(move.to, group)
    return becomes


def chosen(eligible: Array, wanted: Floats, key: int | None) -> Array:
    """(place, state): a fair sample of `wanted` people a place, or of one number for all places together.

    With a key, people are whole, and a fraction of one is rounded at random. Without, they are a mean.
    """
    pools = eligible.sum(axis=1) if wanted.ndim else eligible.sum()
    wanted = np.clip(wanted, 0, pools)
    if key is None:
        return np.asarray(eligible * np.reshape(wanted / np.where(pools > 0, pools, 1), (-1, 1)))
    random = generator(key)
    people = np.minimum(np.floor(wanted.round(9) + random.random(wanted.shape)), pools).astype(np.int64)
    if not wanted.ndim:
        people = _split(random, eligible.sum(axis=1)[None], people.reshape(1))[0]
    return _split(random, eligible, people)


def _split(random: np.random.Generator, urns: Ints, draws: Ints) -> Ints:
    """Per row, draw without replacement from the people in its columns."""
    if len(urns) == 1 and urns.sum() < _LARGEST_URN:
        return random.multivariate_hypergeometric(urns[0], int(draws[0]))[None]
    taken, others = np.zeros_like(urns), urns.sum(axis=1)
    for column in np.flatnonzero(urns.any(axis=0)):
        here = urns[:, column]
        others = others - here
        if (here + others).max() < _LARGEST_URN:
            taken[:, column] = random.hypergeometric(here, others, draws)
        else:
            near = random.binomial(draws, here / np.maximum(here + others, 1))
            taken[:, column] = near.clip(draws - others, here)
        draws = draws - taken[:, column]
    return taken


def deal_groups(world: World, run_key: int) -> None:
    """Worlds start everyone in the first group; give each other group its share of them."""
    disease, states = world.disease, len(world.disease.names)
    if disease.groups is None:
        return
    totals = np.cumsum(disease.groups.shares) * world.count().sum()
    first = np.arange(disease.size) < states
    for group, size in enumerate(np.diff(np.floor(totals + 0.5) if world.whole else totals), 1):
        key = key_of(run_key, purpose("group"), group)
        people = chosen(world.count() * first, np.asarray(size), key if world.whole else None)
        world.move(people, np.where(first, np.arange(disease.size) + group * states, -1), key)
