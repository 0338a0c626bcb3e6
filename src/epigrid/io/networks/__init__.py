"""Networks as they are published or held in Python: edge lists, timed contacts, GraphML, graphs and matrices."""

from epigrid.io.networks.edges import Columns, EdgeList, read_edges

__all__ = ["Columns", "EdgeList", "read_edges"]
