"""Traffic from counts: reading them, tying each counter to its street, and fitting the cars to them."""
