"""Small tools that tests of every part share."""

import numpy as np

import epigrid as eg
from epigrid.kernels.draws import sample
from epigrid.kernels.random import run_keys
from epigrid.running.simulation import build_world

SIR = {"S -> I": {"by": "I", "chance": 0.2}, "I -> R": {"chance": 0.3}}


def lattice(disease=SIR, start=None, world=None, **keys):
    world = {"kind": "lattice", "shape": [12, 12], **(world or {})}
    return eg.Scenario(disease=disease, world=world, start={"I": 3} if start is None else start, **keys)


def assert_mean(samples, expected, reference_error=0.0):
    """The mean is within four standard errors, the reference's own included."""
    samples = np.asarray(samples, dtype=float)
    error = np.hypot(samples.std(ddof=1) / np.sqrt(samples.size), reference_error)
    assert abs(samples.mean() - expected) <= 4 * error, f"{samples.mean()} is not {expected} ± {error}"


def assert_share(hits, tries, chance):
    """A binomial count is within four standard deviations."""
    assert abs(hits - tries * chance) <= 4 * np.sqrt(tries * chance * (1 - chance)), f"{hits / tries} is not {chance}"


def world_of(scenario):
    return build_world(eg.load(scenario))


def judged(scenario, pick):
    """A value of the compiled model, under the policies of day 0."""
    engine = world_of(scenario).engine
    engine.start(0)
    with engine.judged():
        return engine.value(pick(engine.model))


def picked(urns, wanted, seed):
    """So many people from each column of urns, without replacement."""
    rows, lanes = urns.shape
    room = np.zeros((2 * rows + 64) * lanes)
    room[: urns.size] = urns.ravel()
    sample(room, rows, np.full(lanes, float(wanted)), run_keys(seed, np.arange(lanes)), lanes, True)
    return room[: urns.size].reshape(urns.shape)
