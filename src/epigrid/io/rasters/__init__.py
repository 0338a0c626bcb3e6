"""Rasters as input: GeoTIFF and ESRI ASCII grids, and where on Earth they lie."""
