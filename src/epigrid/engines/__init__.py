"""Engines: how a population is stored and stepped. They know no files, names or TOML."""
