"""Formats plans, answers and the results of studies as text for a terminal."""
