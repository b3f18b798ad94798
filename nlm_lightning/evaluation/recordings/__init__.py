"""Judging a model of a recording: how it predicts held-out bins, and how it runs free."""
