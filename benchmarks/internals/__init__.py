"""The only modules of the benchmarks that import what `solvers.*` does not export.

A few benchmarks measure one stage of a solver, which has no public entry of its own.
"""
