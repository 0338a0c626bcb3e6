"""A metapopulation: counts per town, coupled by commuters or by people who move house."""
