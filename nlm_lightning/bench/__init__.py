"""Measuring speed, scaling and bias on this machine. Each part gives the rows of one table."""
