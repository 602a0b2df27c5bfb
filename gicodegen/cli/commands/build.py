"""`gicodegen build`"""

from pathlib import Path
from typing import Annotated

from gicodegen.cli.messages import say
from gicodegen.cli.options.common import OUTPUT, ModelFile, Option
from gicodegen.cli.options.model import ModelOptions, require_file


def build(
    model: ModelFile,
    model_options: ModelOptions,
    out: Annotated[
        Path,
        Option(OUTPUT, "DIR", "The package goes in a folder inside this one. Default: generated.", "-o"),
    ] = Path("generated"),
) -> None:
    """Write a model's package and compile it."""
    require_file(model)
    model_options.open(model, out, say)
