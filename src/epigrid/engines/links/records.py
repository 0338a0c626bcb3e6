"""The arrays that the network kernels are given. People are numbered from 0."""

from typing import NamedTuple

from epigrid.arrays import Array, Flags, Floats, Ints
from epigrid.engines.tracing import Tracing
from epigrid.kernels.sets import Sets

FIRST_LINK, PERIOD, SALT = range(3)  # columns of `layers`
ENTERED, CLAIM = range(2)  # of `clocks`
PERSON, FLOW, INFECTOR, LAYER = range(4)  # of `changes` and of `cases`, where FLOW is the step
DRAWN, RENEW_AT, RANKED, CHANGES, LOGGED = range(5)  # in `status`
TRIES = 512  # links that are looked up together


class Links(NamedTuple):
    """The graph as compressed sparse rows, layer after layer. Each link is listed at both of its ends."""

    layers: Ints  # PERIOD is the days of a timed record, or 0
    starts: Array  # (layer, person and one more): where their links begin, from the layer's FIRST_LINK
    contacts: Array  # per link: the person at its other end
    weights: Array  # per link, as far as any differ from 1
    days: Array  # per link, as far as any are timed; they rise within a person's links
    heaviest: Floats  # per layer: the largest of its `weights`


class People(NamedTuple):
    states: Array  # per person
    clocks: Array  # (person, 2): the step at which they entered their state; and their row of `changes`, from 1, or 0
    name_of: Ints  # per state: its number within its group
    by_name: Sets  # the people in the states of each name


class Hazards(NamedTuple):
    """What decides the changes of a step. `weights`, `factors` and `kinds` are fixed, and the rest is worked out."""

    weights: Ints  # (infection, state): a register
    factors: Ints  # per layer: the register of its weight under the policies
    kinds: Ints  # per infection
    mean_links: float  # the n of β·k/n
    meets: Flags  # per state: some infection is by it
    at_risk: Flags  # per state: some infection leaves it
    of_link: Floats  # (state, infection): the hazard in a step along a link of weight 1 from someone in that state
    limits: Ints  # (layer, state): a link from there can transmit only if its random byte is below this
    leaving: Floats  # per name: the highest chance of any change without contact; last, the version of the step table


class LinkArrays(NamedTuple):
    links: Links
    people: People
    hazards: Hazards
    tracing: Tracing
    traced: Flags  # (tracer, layer)
    rest: int  # a state
    placed: Ints  # (person, state, 0), for those whom [start] lists
    ranks: Flags  # per move: it takes the best-connected first
    ranking: Array  # the people, best-connected first
    listed: Array  # scratch for a list of people
    tries: Ints  # (3, try): scratch for a link, the person whose it is, and the one at its other end
    changes: Array  # the changes of a step, from row 1
    times: Floats  # per row of `changes`: when in the step it happens
    cases: Array  # new cases, if the tree is recorded
    status: Ints  # whether the run's graph is drawn, the next step that renews it, whether `ranking` is its own,
    # and how many rows `changes` and `cases` have
