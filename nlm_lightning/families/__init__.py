"""The families of network. Each folder has one family's wiring, its two phases and its sampler."""
