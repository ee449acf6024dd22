"""Runs `replan demo`: a simulated factory that follows the plans of a real daemon."""
