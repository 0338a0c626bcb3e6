"""What `explain` says of a network alone: its layers and degrees, R*, its final size, and how far each holds."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epigrid.analysis.explain.basis import Basis
from epigrid.arrays import Floats
from epigrid.model.roles import reached
from epigrid.theory.percolation import LARGEST_CLIQUE, Percolation
from epigrid.worlds.network.structure import LayerFacts

_FEWEST_PEOPLE = 1000  # that count as a large network
_CLUSTERED = 0.02
_MOST_ROWS, _RARE = 10, 1e-3


class NetworkFacts(NamedTuple):
    """A person's *degree* is their number of links. A pair who are linked in two layers count twice."""

    people: int
    layers: list[LayerFacts]
    degrees: Floats  # the share of people with 0, 1, 2... links
    mean_degree: float
    sd_degree: float

    def summary(self) -> str:
        mean, sd = self.mean_degree, self.sd_degree
        return f"A person has {mean:,.4g} links on average, with a standard deviation of {sd:,.3g}."

    def binned(self) -> list[tuple[str, float]]:
        """The degrees in about ten ranges, each with its share of the people. They double if the tail is long."""
        first, last = np.flatnonzero(self.degrees)[[0, -1]].tolist()
        low, high = np.searchsorted(self.degrees.cumsum(), [_RARE, 1 - _RARE]).tolist()
        edges = range(low, high + 1, -(-(high + 1 - low) // _MOST_ROWS))[1:]
        starts = [first, *((2**k for k in range(high.bit_length()) if 2**k > first) if self.long_tailed else edges)]
        rows = []
        for start, end in itertools.pairwise([*starts, last + 1]):
            label = f"{start:,}" + (" or more" if end > last else f" to {end - 1:,}") * (end > start + 1)
            rows.append((label, float(self.degrees[start:end].sum())))
        return rows

    @property
    def long_tailed(self) -> bool:
        return bool(self.degrees[int(max(6 * self.mean_degree, 30)) :].sum() > _RARE)


class NetworkTheory:
    """The figures of a large network with few short loops, other than those of its cliques."""

    def __init__(self, basis: Basis) -> None:
        assert basis.structure
        self._basis, self._structure, self._cliques = basis, basis.structure, basis.structure.cliques
        self._arrows = basis.invasion.resolved.infections

    @cached_property
    def facts(self) -> NetworkFacts:
        shares = self._structure.degrees
        mean = float(shares @ np.arange(shares.size))
        sd = float(shares @ (np.arange(shares.size) - mean) ** 2) ** 0.5
        return NetworkFacts(self._structure.people, self._structure.layers, shares, mean, sd)

    @cached_property
    def r_star(self) -> float | None:
        if not self._cliques or self._no_cliques:
            return None
        structure, step, (homes, *others) = self._structure, self._basis.setup.step, self._cliques.values()
        outside = self._basis.invasion.along_links(
            structure.link_kinds(step, self._cliques), structure.mean_links, step
        )
        return self._susceptible.r_star(outside, homes, others)

    @cached_property
    def final_size(self) -> float | None:
        if self._no_final_size:
            return None
        return self._at_start.final_size(self._structure.degree_laws or [], list(self._cliques.values()))

    @property
    def notes(self) -> list[str]:
        if not self._basis.transmits:
            return []
        size = (
            f"Theory gives no final size for this network, as {self._no_final_size}. Run it instead."
            if self._no_final_size
            else "The network's final size is that of bond percolation: the mean of runs that take off and go on to "
            "their end. Near the threshold, or among few people, runs scatter widely around it."
        )
        return [*self._on_r0(), *self._on_households(), size]

    @cached_property
    def _susceptible(self) -> Percolation:
        return Percolation(self._basis.invasion, self._structure.mean_links)

    @cached_property
    def _at_start(self) -> Percolation:
        return Percolation(self._basis.invading(self._basis.start), self._structure.mean_links)

    @cached_property
    def _returns(self) -> bool:
        """Whether a person, or the newborn in their place, can be infected again."""
        disease = self._basis.disease
        later = reached(disease.roles.infected, {link[:2] for link in disease.links})
        return bool(disease.vital or later & disease.roles.susceptible)

    @property
    def _no_cliques(self) -> str:
        """Why outbreaks in cliques cannot be worked out, if so."""
        if any(each.sizes.max() > LARGEST_CLIQUE for each in self._cliques.values()):
            return f"a clique holds over {LARGEST_CLIQUE} people"
        if not self._arrows:
            return "no arrow with by acts along its links"
        return "" if self._susceptible.one_strain else "several strains compete"

    @cached_property
    def _no_final_size(self) -> str:
        """Why bond percolation does not give it, if so."""
        basis, disease, structure = self._basis, self._basis.disease, self._structure
        at_risk, laws = disease.roles.susceptible, structure.degree_laws
        reasons = {
            "people can be infected again, or are replaced": self._returns,
            "strengths change with the day or with the counts": basis.varies or disease.reads_counts,
            "people enter or leave a susceptible state other than by infection": (
                any(at_risk.intersection(pair) for pair in disease.roles.plain)
                or any(arrow.opens or not arrow.makes_case for arrow in self._arrows)
            ),
            'with contact = "any" links do not transmit independently': any(a.kind == "any" for a in self._arrows),
            "that needs layers of random, regular, degrees or households, without renew": laws is None,
            f"it holds for large networks, of {_FEWEST_PEOPLE:,} people at least": structure.people < _FEWEST_PEOPLE,
            "its cliques are too large a part of it": any(
                50 * each.sizes.max() > structure.people for each in self._cliques.values()
            ),
        }
        if reason := next(filter(reasons.get, reasons), self._no_cliques):
            return reason
        if not self._at_start.one_strain:
            return "several strains compete, or nobody is at risk"
        return "some members of a clique are more easily infected than others" * bool(
            self._cliques and not self._at_start.alike
        )

    def _on_r0(self) -> Iterator[str]:
        yield (
            "R0 is what a case infects after the first few generations. They were reached along a link, so it counts "
            "their other links, the excess degree, and not the mean degree."
        )
        layers = [layer for layer in self._structure.layers if layer.share]
        clustered = [
            layer.name + (f" (clustering {layer.clustering:.2f})" if layer.clustering else "")
            for layer in layers
            if layer.kind in ("households", "small_world") or (layer.clustering or 0) > _CLUSTERED
        ]
        if clustered:
            yield (
                f"R0 is an approximation: contacts in {' and '.join(clustered)} know each other, and it counts them "
                "as if they did not. Cases infect fewer, so the threshold lies above R0 = 1."
            )
        limits = {
            "it takes only the degrees of {}, as if links were paired at random": [
                layer.name for layer in layers if layer.kind in ("file", "timed", "scale_free")
            ],
            "each pair in {} counts with the weight of its mean day, however its meetings fall": [
                layer.name for layer in layers if layer.kind == "timed"
            ],
            "with renew, it takes each new link of {} to reach a stranger": [
                each.name for each in layers if each.renew
            ],
        }
        rough = [text.format(" and ".join(names)) for text, names in limits.items() if names]
        if self.facts.long_tailed:
            rough.append("it owes much to a few hubs, and cases infect far fewer once those have been infected")
        rough += ["it counts each contact once, though here they can be infected again"] * self._returns
        if rough:
            yield f"R0 {'has further limits' if clustered else 'is an approximation'}: {'; '.join(rough)}."

    def _on_households(self) -> Iterator[str]:
        if not self._cliques:
            return
        if self.r_star is None:
            yield f"There is no R*, as {self._no_cliques}."
            return
        (name, homes), *others = self._cliques.items()
        more = self._susceptible.clique_outbreak(homes)
        yield (
            f"R* is the households of {name} that one infected household infects, and an epidemic can take off if it "
            f"is above 1. Within a household, a first case leads to {more:.3g} more."
            + "".join(f" A whole outbreak in a clique of {other} counts as one step." for other, _ in others)
        )
        rough = {
            "housemates are taken to be as easily infected as the average person": not self._susceptible.alike,
            "each is taken to be infected once at most": self._returns,
            'several cases at home are taken to add up, which with contact = "any" they do not': any(
                arrow.kind == "any" for arrow in self._arrows
            ),
            "it shares the limits of R0 in the other layers": self._structure.degree_laws is None,
        }
        if any(rough.values()):
            yield f"R* is an approximation: {'; '.join(filter(rough.get, rough))}."
