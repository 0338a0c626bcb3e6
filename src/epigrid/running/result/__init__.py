"""Results: in memory, and as files."""
