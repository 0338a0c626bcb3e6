"""Scenarios and their runs: one step by step, or many on threads and clusters, and the results."""
