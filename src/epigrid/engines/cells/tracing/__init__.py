"""Contact tracing on cells, where contacts are neighbours. Its hooks wrap the engine's, which know nothing of it."""
