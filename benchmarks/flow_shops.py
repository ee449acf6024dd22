"""Re-exports the paper's flow shop and the MIP, for the tests that import them from here."""

from benchmarks.baselines.flow_mip import mip
from benchmarks.instances.flow import chang_hsieh

__all__ = ["chang_hsieh", "mip"]
