"""Measurements: tensors in, results out."""
