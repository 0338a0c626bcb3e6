"""The coupling of places, bound to the arrays of the renewal equations. A single place never compiles it."""

from typing import NamedTuple

import numpy as np

from epigrid.arrays import Floats, Ints
from epigrid.engines.counts.coupling import Coupling, mix_places, net_migration, set_shares
from epigrid.engines.counts.renewal.equations import HOLDER, STATE, Equations, Rates
from epigrid.kernels.bound import Bound, Call
from epigrid.kernels.compiling import routine
from epigrid.model.evaluator import COUNTS


class _Arguments(NamedTuple):
    coupling: Coupling
    values: Floats
    people: Floats  # (row, lane)
    states: Ints  # per row
    result: Floats


def with_travel(eq: Equations, coupling: Coupling | None) -> tuple[Equations, list[Bound]]:
    """The equations with their calls, and what must be kept for as long as those are used."""
    rates, transfers = eq.rates, eq.transfers
    if coupling is None:
        return eq, []
    if not coupling.moves:
        mix = Bound(_mix, _Arguments(coupling, rates.memory, _counts(rates), np.zeros(0, np.int64), rates.levels))
        return eq._replace(rates=rates._replace(mix=mix.call)), [mix]
    states, (people, net) = eq.phases[:, STATE].copy(), np.zeros((2, len(eq.phases), coupling.share.size))
    migrate = Bound(_migrate, _Arguments(coupling, rates.memory, people, states, net))
    term, following = transfers.series[1:]
    carry = Bound(_net, _Arguments(coupling, rates.memory, term, states[eq.phases[:, HOLDER] >= 0], following))
    transfers = transfers._replace(
        people=people, net=net, share=coupling.share[None], migrate=migrate.call, carry=carry.call
    )
    return eq._replace(transfers=transfers), [migrate, carry]


def _counts(rates: Rates) -> Floats:
    return rates.memory[COUNTS : COUNTS + rates.are_people.size]


@routine
def _mix(own: _Arguments, _: Call) -> int:
    mix_places(own.coupling, own.values, own.people, own.result, own.values.shape[1])
    return 0


@routine
def _migrate(own: _Arguments, call: Call) -> int:
    set_shares(own.coupling, own.values, own.values[COUNTS:], 1.0, own.values.shape[1])
    return _net(own, call)


@routine
def _net(own: _Arguments, _: Call) -> int:
    most = own.coupling.mobility.size
    for row in range(0, own.states.size, most):
        states = own.states[row : row + most]
        net_migration(own.coupling, own.values, own.people[row:], states, own.result[row:], own.values.shape[1])
    return 0
