"""Figures and the report page, drawn from plain results."""
