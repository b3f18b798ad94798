"""One file for each section of the settings, with their defaults, limits, documentation and checks."""
