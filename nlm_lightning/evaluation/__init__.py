"""Judging a model against its data: what `evaluate` and the report say."""
