"""Floor plans drawn in a vector editor or in CAD."""
