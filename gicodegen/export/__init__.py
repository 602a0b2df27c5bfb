"""From a Model to standalone C99. `sources.py` is the place to start reading."""

from gicodegen.export.sources import export_model

__all__ = ["export_model"]
