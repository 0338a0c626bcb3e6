"""R0, growth rate and equilibrium, as pure functions of a disease."""
