"""Runs capacity studies from a model file: reads it, builds the solver's problem, and reports the result."""
