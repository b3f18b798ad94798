"""All that exists only so that the files and programs of earlier releases keep working."""
