"""Compares replan with the usual dispatch rules in a simulated assembly plant, on the same random draws."""
