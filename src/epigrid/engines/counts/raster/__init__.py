"""Patches on a raster, coupled by day trips and by moving house."""
