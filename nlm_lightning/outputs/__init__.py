"""Writing samples, tables and restored examples to files."""
