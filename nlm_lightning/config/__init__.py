"""Typed settings: what they are, how people write them, and what they may be."""
