"""The well-mixed world: a compartmental model as ODEs, as a discrete-time chain or its mean, or by Gillespie."""
