"""Marks the tests that need Mosquitto, and re-exports the harness's brokers."""

import pytest

from benchmarks.harness.brokers import MOSQUITTO, start_broker
from benchmarks.harness.waiting import listens, wait_until
from daemon.service.broker import free_port

__all__ = ["free_port", "listens", "needs_mosquitto", "start_broker", "wait_until"]

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
