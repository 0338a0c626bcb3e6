"""Measures: numbers that judge a scenario, written as expressions and evaluated at many parameter values."""
