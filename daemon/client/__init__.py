"""Lets commands talk to a running daemon through its broker."""
