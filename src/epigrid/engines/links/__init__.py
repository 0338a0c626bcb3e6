"""The `links` engine: people who meet along the links of a network."""
