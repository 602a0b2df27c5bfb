"""Spread many series over a Dask cluster. Importing this package does not import Dask."""

from gicodegen.cluster.connection import connect

__all__ = ["connect"]
