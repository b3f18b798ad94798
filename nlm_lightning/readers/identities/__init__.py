"""Columns that identify people or accounts, and which rows belong to one person."""
