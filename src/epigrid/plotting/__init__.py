"""Figures and films, made from results."""
