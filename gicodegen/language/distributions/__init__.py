"""Readings with a distribution: what the user writes, and the one form to which it is reduced."""
