"""Generators of shops, orders and events. Equal seeds give equal instances.

The published figures rest on these instances, so a generator must keep the order of its random draws.
"""
