"""Re-exports the generator of assembly shops, for the tests that import it from here."""

from benchmarks.harness.quality import expected_cost
from benchmarks.instances.assembly import engineer_to_order

__all__ = ["engineer_to_order", "expected_cost"]
