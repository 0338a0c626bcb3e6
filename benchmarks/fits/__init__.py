"""Problems of fitting, and a peer that solves one of them."""
