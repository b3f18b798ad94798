"""Readout neurons: groups that fire one of a few values, where other neurons have a current."""
