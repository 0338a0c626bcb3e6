"""Readers of the files that describe groups: a table of their sizes, and contact matrices."""

from epigrid.io.groups.matrix import read_matrix
from epigrid.io.groups.sizes import read_sizes

__all__ = ["read_matrix", "read_sizes"]
