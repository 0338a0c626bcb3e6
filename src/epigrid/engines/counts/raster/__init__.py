"""A metapopulation on a raster: one well-mixed patch a cell, coupled by day trips and by migration."""
