"""Rotations as the user writes them."""
