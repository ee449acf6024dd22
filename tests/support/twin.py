"""Re-exports the plain numpy twin of the assembly solver's compiled passes."""

from benchmarks.baselines.twin import Twin

__all__ = ["Twin"]
