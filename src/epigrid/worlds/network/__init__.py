"""People who meet along the links of a network, in named layers."""
