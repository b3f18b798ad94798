"""How the cost of large networks follows their synapses."""
