"""Kernels of a walking crowd. Lengths are in metres, and time is in ticks."""
