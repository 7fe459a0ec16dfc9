"""Dispatching rules and the genetic algorithm."""
