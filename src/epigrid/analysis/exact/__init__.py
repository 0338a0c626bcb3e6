"""The Markov chain of a small lattice or network, solved rather than sampled."""

from epigrid.analysis.exact.answers import Exact, exact

__all__ = ["Exact", "exact"]
