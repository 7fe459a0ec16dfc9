"""Lagrangian relaxation of the machines' capacity, and what it gives: a lower bound, and schedules."""
