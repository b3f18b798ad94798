"""The ordered family: a triangular wiring, which needs no model phase and is sampled exactly in one sweep."""
