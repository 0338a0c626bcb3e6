"""The solver against a slow twin, and against the true distance round an obstacle."""

import math

import numpy as np
import pytest
import shapely
from crowd_venues import box, venue

from epigrid.engines.walkers.eikonal import fast_march
from epigrid.engines.walkers.records import Heap
from epigrid.worlds.crowd.grid import FloorGrid
from epigrid.worlds.crowd.venue import Venue


def slow_march(cost, columns, goal):
    phi, tentative = np.full(len(cost), np.inf), {goal: 0.0}
    steps = [1, -1, columns, -columns]
    while tentative:
        cell = min(tentative, key=tentative.get)
        phi[cell] = tentative.pop(cell)
        for face, other in enumerate(cell + np.array(steps)):
            if phi[other] < np.inf or cost[other, face ^ 1] == np.inf:
                continue
            (a, ca), (b, cb) = (
                min(((phi[other + steps[f]], float(cost[other, f])) for f in faces), key=sum)
                for faces in ([0, 1], [2, 3])
            )
            value = min(a + ca, b + cb)
            if value > max(a, b) and max(ca, cb) < np.inf:
                value = np.roots(
                    [ca**-2 + cb**-2, -2 * (a / ca**2 + b / cb**2), (a / ca) ** 2 + (b / cb) ** 2 - 1]
                ).max()
            tentative[other] = min(value, tentative.get(other, np.inf))
    return phi


@pytest.mark.parametrize("seed", range(3))
def test_twin_with_costs_that_differ_by_face(seed):
    random = np.random.default_rng(seed)
    inner = np.where(random.random((14, 17, 4)) < 0.15, np.inf, random.uniform(0.5, 4, (14, 17, 4)))
    cost = np.pad(inner, ((1, 1), (1, 1), (0, 0)), constant_values=np.inf).reshape(-1, 4).astype(np.float32)
    seeds, phi, down = np.ones(len(cost), np.float32), np.empty(len(cost)), np.empty((len(cost), 2), np.float32)
    seeds[100] = 0
    fast_march(cost, 19, seeds, phi, down, Heap(np.zeros(len(cost) + 1), *np.zeros((2, len(cost) + 1), np.int32)))
    assert np.isfinite(phi).sum() > 200
    assert phi == pytest.approx(slow_march(cost, 19, 100), rel=1e-9)


def test_it_converges_to_the_distance_round_a_pillar():
    floor = shapely.box(-6, -4, 6, 4) - shapely.Point(0, 0).buffer(2, quad_segs=32)
    scenario = venue(floor.wkt, {"a": box(4, 0, 5, 1)}, {"people": 1})
    plan, radius, errors = Venue(scenario.world, scenario.setup()), 2.19, []
    for side in (0.5, 0.25, 0.125, 0.0625, 0.03125):
        grid = FloorGrid(plan, side)
        ends = [np.argmin(np.hypot(grid.x - x, grid.y - 0.01)) for x in (-5.01, 5.01)]
        phi = grid.solve(np.where(grid.passable, side, np.inf), np.array(ends[:1]))[0]
        far, up = math.hypot(grid.x[ends[1]], grid.y[ends[1]]), math.atan2(grid.y[ends[1]], grid.x[ends[1]])
        true = 2 * math.sqrt(far**2 - radius**2) + radius * (math.pi - 2 * up - 2 * math.acos(radius / far))
        errors.append(abs(phi[ends[1]] / true - 1))
    assert (np.divide(errors[1:], errors[:-1]) < 0.75).all(), errors
    assert errors[-1] < 0.02
