"""Marks the tests that need Mosquitto, and re-exports the harness's brokers."""

import pytest

from benchmarks.harness.brokers import MOSQUITTO

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
