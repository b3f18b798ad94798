"""Trained models and their run folders: loading, sampling, judging and reporting."""
