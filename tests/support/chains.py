"""Re-exports the generators of capacity studies, and the measure of a front."""

from benchmarks.harness.quality import hypervolume
from benchmarks.instances.capacity import chain, model_text, problem_of, random_line

__all__ = ["chain", "hypervolume", "model_text", "problem_of", "random_line"]
