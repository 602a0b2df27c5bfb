"""Filtering live data: a row at a time, with a lag and late readings."""
