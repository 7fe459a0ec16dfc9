"""This package shows results: as lists for CSV files, tables for the terminal and for LaTeX, pictures, and a page."""
