"""Holds what commands share at the terminal: options, failures, progress, questions, and files in and out."""
