"""Secondary cases per neighbouring cell, on a lattice where people change cells during the infectious period."""

import numpy as np

from epigrid.arrays import Flags, Floats
from epigrid.model.resolved import Infection
from epigrid.model.table import StepTable
from epigrid.theory.neighbours import chance_per_step, first_case


def reshuffled_reach(
    table: StepTable, infected: Flags, infection: Infection, contacts: int, *, stay: Floats, aged: Floats | None = None
) -> float:
    """Expected infections through one neighbouring cell. `stay` is, per state, the chance to keep one's cell a step.

    Let u be the chance that the case has not yet infected the neighbour. A step infects p·u, and leaves u at 1 − k +
    k·(1 − p)·u, where k is the chance that both stay. The expected future infections are A + B·u in each slot.
    `aged` is as `ageing_chances`.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    slots, ill = np.arange(table.slots), infected[table.state]
    chance = chance_per_step(table, infection, contacts)[table.state] * ill
    together = (stay * stay[infection.target])[table.state]
    source, target = np.nonzero(table.chances)
    rows, columns = np.r_[slots, source], np.r_[table.onward, table.first[target]]
    weights = np.r_[table.stays, table.chances[source, target]] * ill[rows] * ill[columns] * (1 - 1e-15)
    ahead = sparse.csr_array((weights, (rows, columns)), shape=(slots.size, slots.size))
    if aged is not None:
        slot, older = np.nonzero(aged[table.state])
        kept = table.first[older] + np.minimum(slot - table.first[table.state[slot]], table.clocks[older] - 1)
        ahead = sparse.csr_array((aged[table.state[slot], older], (slot, kept)), shape=ahead.shape) @ ahead
    ahead = sparse.diags_array(1 - table.departs) @ ahead
    same = sparse.eye_array(slots.size, format="csr")
    slope = spsolve(same - sparse.diags_array(1 - chance) @ ahead @ sparse.diags_array(together), chance)
    level = spsolve(same - ahead, ahead @ ((1 - together) * slope))
    return float((level + slope)[table.first[first_case(table, infected, infection)]])
