"""From a Model to the sources of its package. `stages.py` is the place to start reading."""

from gicodegen.compiler.emit.folder import write_package
from gicodegen.compiler.stages import compile_model

__all__ = ["compile_model", "write_package"]
