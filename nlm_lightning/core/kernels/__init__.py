"""Fused twins of `core.plain`, one for CPUs and one for GPUs."""
