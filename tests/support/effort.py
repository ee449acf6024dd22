"""Sets how many examples the property tests try. REPLAN_TEST_EFFORT=10 tries ten times as many."""

import os

from hypothesis import settings

EFFORT = int(os.environ.get("REPLAN_TEST_EFFORT", "1"))


def examples(count):
    """Returns a decorator with which a property test tries that many examples, times `EFFORT`."""
    return settings(max_examples=EFFORT * count)
