"""`doctor --job`: a tiny job that goes through all that a long one will."""
