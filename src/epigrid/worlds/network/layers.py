"""From the keys of a layer to the numbers that the engine draws it from, with an error for what no graph can be."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epigrid.arrays import Array, Floats, Ints
from epigrid.engines.links import layers as kinds
from epigrid.errors import InputError, located
from epigrid.io.graph_objects import SUFFIX
from epigrid.io.networks import Columns, EdgeList, read_edges
from epigrid.model.arrows import Law
from epigrid.model.expression import Values, evaluate, evaluate_integer, names_in
from epigrid.model.stays import stay_of
from epigrid.worlds.base import Setup
from epigrid.worlds.network.roster import Roster
from epigrid.worlds.network.settings import DegreeLaw, LayerSettings


def read_file(layer: LayerSettings, setup: Setup) -> EdgeList:
    assert layer.file is not None
    seconds = layer.seconds
    if seconds is not None and not _is_column(layer, seconds, setup.values):
        seconds = evaluate(seconds, setup.values, "seconds", 0, 86_400, positive=True)
    weight = str(layer.weight) if _is_column(layer, layer.weight, setup.values) else None
    columns = Columns(layer.between, weight, layer.time, seconds, layer.sheet, "weight" in layer.model_fields_set)
    return read_edges(setup.files.read(layer.file), layer.file, columns)


def layer_of(name: str, layer: LayerSettings, edges: EdgeList | None, roster: Roster, setup: Setup) -> kinds.Layer:
    values, people = setup.values, roster.size
    weight = 1.0 if _is_column(layer, layer.weight, values) else evaluate(layer.weight, values, "weight", 0, 1e9)
    own, renew = (name, people, weight), evaluate(layer.renew, values, "renew", 0, 1)

    def degree(number: float | str, key: str, low: int = 0) -> float:
        value = (evaluate if key == "random" else evaluate_integer)(number, values, key, low)
        if value > people - 1:
            raise InputError(f"{key} is {value:g}, but each person has only {people - 1:,} others. Lower it.")
        return value

    if edges is not None:
        return _given(own, layer, edges, roster, setup)
    if layer.random is not None:
        return kinds.Poisson(*own, degree(layer.random, "random"), renew=renew)
    if layer.scale_free is not None:
        return kinds.ScaleFree(*own, int(degree(layer.scale_free, "scale_free", 1)), renew=renew)
    if ring := layer.small_world:
        if (even := int(degree(ring.degree, "small_world degree"))) % 2:
            raise InputError(f"small_world degree is {even}; it must be even, as half of the links go each way round.")
        return kinds.SmallWorld(*own, even, float(evaluate(ring.rewire, values, "small_world rewire", 0, 1)))
    if homes := layer.households:
        with located("households"):
            sizes = np.array([evaluate_integer(size, values, "sizes", 1) for size in homes.sizes], np.int64)
            shares = _shares(homes.weights or [1] * sizes.size, sizes.size, "sizes", values)
            if sizes[shares > 0].min() > people:
                raise InputError(
                    f"the smallest holds {sizes[shares > 0].min():,} people, and there are only {people:,}."
                )
        return kinds.Households(*own, sizes[shares > 0].clip(max=people), shares[shares > 0])
    if isinstance(layer.degrees, DegreeLaw):
        with located("degrees"):
            shares = _degree_shares(layer.degrees, people, values)
            if people % 2 and not shares[::2].any():
                raise InputError(f"{people:,} odd degrees have an odd sum, and each link has two ends. Add a person.")
        return kinds.Configuration(*own, shares, renew=renew)
    if layer.regular is not None:
        each = int(degree(layer.regular, "regular"))
        _require_even(each * people)
        return kinds.Configuration(*own, np.r_[np.zeros(each), 1.0], renew=renew)
    _check_sequence(sequence := np.array(layer.degrees), people)
    return kinds.Configuration(*own, np.bincount(sequence) / people, sequence, renew=renew)


def _is_column(layer: LayerSettings, written: float | str, values: Values) -> bool:
    """Text is a column of the file, unless it is an expression of the parameters."""
    if not (isinstance(written, str) and layer.file) or layer.file.endswith(SUFFIX):
        return False
    try:
        return bool(re.fullmatch(r"\d+", written) or (names_in(written) and names_in(written).isdisjoint(values)))
    except InputError:
        return True


def _given(
    own: tuple[str, int, float], layer: LayerSettings, edges: EdgeList, roster: Roster, setup: Setup
) -> kinds.Given:
    pairs = roster.of_file(edges.names).astype(np.uint32)[edges.pairs]
    if edges.days is None or edges.weights is None:
        return kinds.Given(*own, pairs, edges.weights)
    if setup.step > 1:
        raise InputError(f"a timed record gives links day by day, and step is {setup.step:g}. Use a step of 1 or less.")
    minutes, length = (
        evaluate(layer.minutes, setup.values, "minutes", positive=True),
        int(edges.days.max(initial=0)) + 1,
    )
    period = length if layer.every is None else evaluate_integer(layer.every, setup.values, "every", 1, 1e9)
    if period < length:
        raise InputError(
            f"every is {period}, but the record lasts {length} days. It cannot repeat before it has ended."
        )
    order = np.argsort(edges.days, kind="stable")
    return kinds.Given(*own, pairs[order], edges.weights[order] / (60 * minutes), edges.days[order], period)


def _shares(weights: Sequence[float | str], count: int, of: str, values: Values) -> Floats:
    if not 0 < count == len(weights):
        raise InputError(f"it needs as many weights as {of}, and at least one.")
    shares = np.array([evaluate(weight, values, "weights", 0) for weight in weights], dtype=np.float64)
    if not shares.any():
        raise InputError("weights are all 0; at least one must be above it.")
    return np.asarray(shares / shares.sum())


def _degree_shares(law: DegreeLaw, people: int, values: Values) -> Floats:
    """The share of people with 0, 1, 2... links. A continuous law is rounded at random, which keeps its mean."""
    given, degrees = law.written(), np.arange(min(people, 10**6), dtype=np.float64)
    shares: Array
    if law.law == "table":
        listed = [evaluate_integer(each, values, "values", 0, people - 1) for each in given["values"]]
        shares = np.bincount(listed, _shares(given["weights"], len(listed), "values", values))
    elif law.law in ("uniform", "power"):
        low = evaluate_integer(given["low"], values, "low", int(law.law == "power"), people - 1)
        high, exponent = evaluate_integer(given["high"], values, "high", low, people - 1), given.get("exponent", 0)
        shares = np.r_[
            np.zeros(low), (np.arange(low, high + 1) / max(low, 1)) ** -evaluate(exponent, values, "exponent", 0)
        ]
        shares /= shares.sum()
    elif law.law == "poisson":
        from scipy.special import gammaln, xlogy

        mean = evaluate(given["mean"], values, "mean", 0)
        shares = np.exp(xlogy(degrees, mean) - mean - gammaln(degrees + 1))
    elif law.law in ("geometric", "negative_binomial"):
        shares = _negative_binomial(degrees, given, values)
    elif law.law == "normal":
        from scipy.special import ndtr

        mean, sd = evaluate(given["mean"], values, "mean", 0), evaluate(given["sd"], values, "sd", positive=True)
        shares = np.diff(ndtr((degrees + 0.5 - mean) / sd), prepend=0)
    else:
        given |= {"law": "gamma", "sd": given["mean"]} if law.law == "exponential" else {}
        beyond = -np.diff(stay_of(Law.read(given), values, "law").excess(np.r_[degrees, degrees.size]))
        shares = -np.diff(np.where(beyond > 1e-12, beyond, 0), prepend=1).clip(max=0)
    if shares.sum() < 0.99:
        raise InputError(f"this law gives {1 - shares.sum():.0%} of people more links than there are others. Lower it.")
    return np.asarray(np.trim_zeros(np.where(shares > 1e-15, shares, 0) / shares[shares > 1e-15].sum(), "b"))


def _negative_binomial(degrees: Floats, given: Mapping[str, Any], values: Values) -> Floats:
    """The chance of each degree. A geometric law is the one whose dispersion is 1."""
    from scipy.special import gammaln

    mean, k = evaluate(given["mean"], values, "mean", positive=True), 1.0
    if "sd" in given:
        if (sd := evaluate(given["sd"], values, "sd", 0)) ** 2 <= mean * (1 + 1e-6):
            raise InputError(f"sd is {sd:g}; it must be above {mean**0.5:.4g}, that of a Poisson law with this mean.")
        k = mean**2 / (sd**2 - mean)
    ways = gammaln(degrees + k) - gammaln(k) - gammaln(degrees + 1)
    return np.asarray(np.exp(ways - k * np.log1p(mean / k) - degrees * np.log1p(k / mean)))


def _check_sequence(degrees: Ints, people: int) -> None:
    if degrees.size != people:
        raise InputError(f"degrees lists {degrees.size:,} people, and there are {people:,}. Give one for each.")
    _require_even(int(degrees.sum()))
    if not kinds.is_graphical(degrees):
        raise InputError(
            "no graph has these degrees: the best-connected need more links than the others have to give "
            "(the Erdős–Gallai condition). Lower the highest degrees."
        )


def _require_even(ends: int) -> None:
    if ends % 2:
        raise InputError(
            f"no graph has these degrees: they add up to {ends:,}, an odd number, and each link has two ends. "
            "Change a degree, or the population, by one."
        )
