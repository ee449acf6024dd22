"""A factory that follows published plans, for the demo and for tests."""
