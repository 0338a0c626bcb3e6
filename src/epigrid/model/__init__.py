"""The model: a disease and its interventions as written, as numbers, and compiled to arrays."""
