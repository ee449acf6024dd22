"""Runs the simulations of `replan simulate`, and provides the workers that it shares with `replan capacity`."""
