"""Simulates plants: those that the demo plays, the experiments of `replan simulate`, and the replay of events."""
