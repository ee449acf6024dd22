"""Repeats Heath and Morrice's experiment, which compares the procedures for lines on common random numbers."""
