"""Gillespie's direct method, with clocks for stays that are not exponential."""
