"""People as counts per compartment: one well-mixed patch, or a raster of patches."""
