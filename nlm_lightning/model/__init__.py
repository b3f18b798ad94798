"""A trained model and its files. It needs no Lightning, and opening a file runs nobody's code."""
