"""Capacity studies from a model file: reading it, the way to the solver, and the report."""
