"""The kinds of column, one class for each in the files `*_column.py`, and the ways in which their cells are spelled."""
