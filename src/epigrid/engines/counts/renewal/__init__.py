"""Renewal equations: `ode` with `days`, `after` or `delay`."""
