"""This package reads instances and results from files, and writes them. Only `reader` uses the subpackage `tables`."""
