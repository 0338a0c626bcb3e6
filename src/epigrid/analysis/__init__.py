"""Analyses of scenarios and results, one module or subpackage each."""
