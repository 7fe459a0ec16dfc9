"""The exact model, and the process that solves it."""
