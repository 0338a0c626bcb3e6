"""A metapopulation of closed lattices that exchange travellers."""
