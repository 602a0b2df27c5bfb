"""Checks that are too slow for the quick suite: `python -m tests.stress`."""
