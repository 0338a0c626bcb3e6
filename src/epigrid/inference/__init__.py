"""Inference from surveillance data."""
