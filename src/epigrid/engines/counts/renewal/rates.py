"""The strengths and the forces of infection at the nodes of a step, from the people there."""

import numpy as np

from epigrid.engines.counts.continuous import Continuous
from epigrid.engines.counts.coupling import Coupling, levels_for, within_places
from epigrid.engines.counts.renewal.equations import STATE as PHASE_STATE
from epigrid.engines.counts.renewal.equations import Equations, Rates, add, collect, spread, through
from epigrid.engines.counts.renewal.panels import ORDER
from epigrid.engines.records import STRENGTH
from epigrid.kernels.bound import Call, make
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.vectors import WIDTH, get, maximum, put, splat
from epigrid.model.evaluator import COUNTS, FAULT, evaluate
from epigrid.model.force import FIRST, MOBILE_WEIGHT, STATE, WEIGHT, hazard_of, mix_as_one, per_head
from epigrid.model.program import ON_TIME


def rates_of(engine: Continuous, coupling: Coupling | None) -> Rates:
    """`coupling` has room for the nodes."""
    model, loop, registers, lanes = engine.model, engine.loop, len(engine.memory), ORDER * engine.model.places
    memory, levels = np.ones((registers + len(model.infections) + 1, lanes)), levels_for(engine.force, lanes)
    own = np.arange(registers, len(memory))
    strengths = np.r_[loop.arrows[: len(model.exits), STRENGTH], own[:-1], engine.turnover[:, STRENGTH], own[-1]]
    code = loop.code[
        loop.stages[ON_TIME] if model.disease.reads_counts or model.disease.turns_over else len(loop.code) :
    ]
    past = (coupling.whole, coupling.mobile) if coupling and not coupling.moves else (levels, levels.copy())
    force = within_places(engine.force, coupling)
    return Rates(force, memory, strengths, code, loop.curves, ~model.disease.is_host, levels, *past, Call())


@routine
def find_rates(eq: Equations) -> None:
    """Bring the rows of `Rates.strengths` up to date with `unknown`. FAULT marks a strength that is out of range."""
    rates, places, scratch = eq.rates, len(eq.unknown), eq.scratch
    force, memory, states, lanes = rates.force, rates.memory, rates.are_people.size, places * ORDER
    counts, infections = memory[COUNTS : COUNTS + states], len(force.infections) - 1
    for place in range(places):
        for state in range(states):
            put(scratch, state, 0, 0.0)
        for phase in range(len(eq.phases)):
            add(scratch, eq.phases[phase, PHASE_STATE], get(eq.unknown[place], phase, 0))
        for state in range(states):
            spread(counts, state, place, get(scratch, state, 0))
    if len(rates.code):
        for at in range(0, lanes, WIDTH):
            put(memory, FAULT, at, 0.0)
        evaluate(rates.code, 0, len(rates.code), rates.curves, memory, lanes, places)
    for place in range(places if eq.mass.size > len(eq.ways) else 0):
        _past_levels(eq, place)
    make(rates.mix)
    for at in range(0, lanes, WIDTH):
        mix_as_one(force, memory, counts, per_head(force, counts, at), rates.levels, at)
        for infection in range(infections):
            hazard = hazard_of(force, memory, rates.levels, infection, 0.0, at)
            put(memory, len(memory) - 1 - infections + infection, at, hazard)


@inline
def _past_levels(eq: Equations, place: int) -> None:
    """Today's weights on the past shares of the place's people. Day trips take them as so many of today's people."""
    rates, people = eq.rates, splat(0.0)
    force, memory = rates.force, rates.memory
    for state in range(rates.are_people.size):
        if rates.are_people[state]:
            people += collect(memory, COUNTS + state, place)
    people = maximum(people, 1e-300)
    for channel in range(len(force.channels) - 1):
        first, end = force.channels[channel, FIRST], force.channels[channel + 1, FIRST]
        if first == end or eq.lags[first, place] < 0:
            continue
        whole = mobile = splat(0.0)
        for entry in range(first, end):
            share = collect(memory, COUNTS + force.weights[entry, STATE], place) / people
            share = through(share, eq.passing[eq.lags[entry, place]], place) * (
                people if rates.mix.kernel else splat(1.0)
            )
            whole += share * collect(memory, force.weights[entry, WEIGHT], place)
            mobile += share * collect(memory, force.weights[entry, MOBILE_WEIGHT], place)
        spread(rates.whole, channel, place, whole)
        spread(rates.mobile, channel, place, mobile)
