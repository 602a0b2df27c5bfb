"""Closed forms for piecewise polynomials of one direction."""
