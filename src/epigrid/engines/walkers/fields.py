"""Continuum Crowds (Treuille, Cooper and Popović, 2006): from people to speeds, costs and potentials."""

import math

from epigrid.arrays import Floats
from epigrid.engines.walkers.records import INSIDE, NORTH, Agents, Fields, FloorPlan, Ground, float64
from epigrid.engines.walkers.walls import cell_at, centre, near_wall, sees
from epigrid.kernels.compiling import inline, kernel

SIGHT = 1.0  # density and flow are means over a disc of this radius
FREE = 1.34  # m/s: Weidmann's mean speed, at which costs are reckoned
SPARSE, DENSE = 0.5, 5.0  # people/m²: ρmin and ρmax
JAMMED, GAMMA = 5.4, 2.0  # of the speed–density curve; Weidmann's own γ is 1.913
SLOWEST = 0.25  # of a person's own speed
PEAK = 2 / (math.pi * SIGHT**2)  # a person adds PEAK·(1 − r²/SIGHT²) to the density, which integrates to 1


@inline
def speed_in(density: float, flow: float, terrain: float) -> float:
    """The speed through a crowd whose mean velocity along the way is `flow`; `terrain` is that of an empty floor."""
    blend = min(max((density - SPARSE) / (DENSE - SPARSE), 0.0), 1.0)
    return max(terrain + blend * min(flow - terrain, 0.0), SLOWEST * terrain)


@inline
def speed_cap(density: float) -> float:
    """The speed–density curve, as a share of the speed on an empty floor."""
    return max(1 - math.exp(-GAMMA * (1 / max(density, 1e-3) - 1 / JAMMED)), SLOWEST)


@inline
def unit_cost(speed: float, discomfort: float, haste: float) -> float:
    """C = (α·f + β + γ·g)/f, with f as a share of FREE. `haste` is β, α is 1 − β, and `discomfort` is γ·g."""
    return 1 - haste + (haste + discomfort) / speed


@kernel
def splat_density(crowd: Agents, plan: FloorPlan, field: Floats) -> None:
    """Accumulate people's density and momentum into the (cell, 3) `field`. Walls block a person's contribution."""
    for cell in range(len(field)):
        field[cell, 0], field[cell, 1], field[cell, 2] = 0, 0, 0
    reach = int(SIGHT / plan.side + 0.5)
    for index in range(crowd.tally[INSIDE]):
        person = crowd.people[crowd.inside[index]]
        home = cell_at(plan, person.x, person.y)
        x, y = centre(plan, home)
        walled = near_wall(plan, home)
        for row in range(-reach, reach + 1):
            for column in range(-reach, reach + 1):
                to_x, to_y = x + column * plan.side, y + row * plan.side
                dx, dy = to_x - person.x, to_y - person.y
                weight = PEAK * (1 - (dx * dx + dy * dy) / (SIGHT * SIGHT))
                if weight > 0 and (not walled or sees(plan, person.x, person.y, to_x, to_y)):
                    cell = home + row * plan.columns + column
                    field[cell, 0] += weight
                    field[cell, 1] += weight * person.vx
                    field[cell, 2] += weight * person.vy


@kernel
def update_costs(ground: Ground, fields: Fields) -> None:
    """The cost of leaving each cell by each face. Density is sampled ahead, so that walkers do not slow themselves.

    The speed–density curve is left out: with it, a stream rushes into its own gaps and forms clumps.
    """
    for cell in range(len(fields.cost)):
        for face in range(4):
            there, speed = ground.ahead[cell, face], float64(ground.pace[cell, face])
            weight = fields.crowd[there, 0]
            if weight > 0:
                flow = fields.crowd[there, 1 + (face >= NORTH)] * (1 - 2 * (face & 1)) / (weight * FREE)
                speed = speed_in(float64(weight), flow, speed)
            cost = unit_cost(speed, ground.discomfort[cell, face], ground.haste)
            fields.cost[cell, face] = ground.length[cell, face] * cost


@kernel
def heading(plan: FloorPlan, potential: Floats, down: Floats, x: float, y: float) -> tuple[float, float, float]:
    """The unit direction of descent at a point, and the potential there, which is 0 inside the goal.

    It interpolates bilinearly, leaving out cells behind a wall or across a ridge from the nearest cell.
    """
    corner = cell_at(plan, x - plan.side / 2, y - plan.side / 2)
    x0, y0 = centre(plan, corner)
    u, v = (x - x0) / plan.side, (y - y0) / plan.side
    walled, usable, nearest, most = near_wall(plan, cell_at(plan, x, y)), 0, -1, -1.0
    for index in range(4):
        i, j = index & 1, index >> 1
        cell, weight = corner + i + j * plan.columns, (u if i else 1 - u) * (v if j else 1 - v)
        if potential[cell] < math.inf and (not walled or sees(plan, x, y, x0 + i * plan.side, y0 + j * plan.side)):
            usable |= 1 << index
            if weight > most:
                nearest, most = cell, weight
    if nearest < 0:
        return _out_of_nook(plan, potential, x, y)
    if potential[nearest] == 0:
        return 0.0, 0.0, 0.0
    near_x, near_y = _way(down, nearest)
    to_x, to_y = centre(plan, nearest)
    ex, ey = 0.0, 0.0
    for index in range(4):
        i, j = index & 1, index >> 1
        cell, weight = corner + i + j * plan.columns, (u if i else 1 - u) * (v if j else 1 - v)
        dx, dy = _way(down, cell)
        if not usable >> index & 1:  # a cell in a wall draws people back to open ground
            dx, dy = near_x + (to_x - x) / plan.side, near_y + (to_y - y) / plan.side
        elif dx * near_x + dy * near_y < -0.3:
            continue
        ex, ey = ex + weight * dx, ey + weight * dy
    ex, ey = unit(ex, ey)
    return ex, ey, max(potential[nearest] + near_x * (to_x - x) + near_y * (to_y - y), 1e-3)


@inline
def _out_of_nook(plan: FloorPlan, potential: Floats, x: float, y: float) -> tuple[float, float, float]:
    """Toward the nearest open cell in sight, for someone who has none around them."""
    home, reach = cell_at(plan, x, y), int(1 / plan.side)
    best, ex, ey, remaining = math.inf, 0.0, 0.0, 1e9
    for row in range(-reach, reach + 1):
        for cell in range(home + row * plan.columns - reach, home + row * plan.columns + reach + 1):
            to_x, to_y = centre(plan, cell)
            squared = (to_x - x) * (to_x - x) + (to_y - y) * (to_y - y)
            if squared < best and potential[cell] < math.inf and sees(plan, x, y, to_x, to_y):
                best, ex, ey, remaining = squared, to_x - x, to_y - y, potential[cell] + math.sqrt(squared)
    ex, ey = unit(ex, ey)
    return ex, ey, remaining


@inline
def _way(down: Floats, cell: int) -> tuple[float, float]:
    return float64(down[cell, 0]), float64(down[cell, 1])


@inline
def unit(x: float, y: float) -> tuple[float, float]:
    scale = 1 / (math.sqrt(x * x + y * y) + 1e-30)
    return x * scale, y * scale
