"""Towns and the flows between them, as cities and patches read them."""
