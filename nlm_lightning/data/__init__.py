"""Readers, codecs and DataModules."""
