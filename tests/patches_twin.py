"""The coupling of patches as plain matrices."""

import numpy as np


def flows_at(flows, pace):
    return flows * np.minimum.outer(pace, pace)


def whereabouts(flows, pace, residents, away, mobility):
    """(state, home, place): the share of their contacts that people make there. `mobility` is (state, home)."""
    flows = flows_at(flows, pace)
    trips = flows * (away / np.maximum(np.maximum(residents, flows.sum(axis=1)), 1e-300))[:, None]
    shares = mobility[:, :, None] * trips
    return shares + np.eye(len(flows)) * (1 - shares.sum(axis=2, keepdims=True))


def levels(shares, counts, weights):
    """(state, home): the weighted share of infectious people among those met."""
    present = np.einsum("sij,si->sj", shares, counts)
    return shares @ (weights @ present / np.maximum(present.sum(axis=0), 1e-300))


def migration(flows, pace, counts, mobility, able):
    """(state, place): arrivals less departures a day."""
    flows = flows_at(flows, pace)
    each = flows / np.maximum(np.maximum(counts[able].sum(axis=0), flows.sum(axis=1)), 1e-300)[:, None]
    return (counts * mobility) @ each - counts * mobility * each.sum(axis=1)
