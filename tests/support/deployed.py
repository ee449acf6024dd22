"""Sets up the shipped Mosquitto for a test."""

import pytest

from benchmarks.harness.brokers import MOSQUITTO, ShippedMosquitto


class Deployed(ShippedMosquitto):
    """A `ShippedMosquitto` that skips the test if Mosquitto is not installed."""

    def __init__(self, folder):
        if not MOSQUITTO:
            pytest.skip("Mosquitto is not installed")
        super().__init__(folder)
