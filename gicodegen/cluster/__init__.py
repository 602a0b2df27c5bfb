"""Spread many series over a Dask cluster. Importing this package does not import Dask."""

from gicodegen.cluster.connection import connect
from gicodegen.cluster.estimation import estimate_on
from gicodegen.cluster.objective import remote_objective

__all__ = ["connect", "estimate_on", "remote_objective"]
