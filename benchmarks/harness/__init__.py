"""Starts brokers, daemons and a browser on loopback, talks to them, and takes measurements."""
