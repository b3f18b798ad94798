"""The network, its learning rule and its dynamics, in plain torch."""
