"""`gicodegen build`"""

from pathlib import Path
from typing import Annotated

from gicodegen.cli.messages import say
from gicodegen.cli.options.common import OUTPUT, argument, option
from gicodegen.cli.options.model import ModelOptions
from gicodegen.errors import ModelError


def build(
    model: Annotated[Path, argument("MODEL", "A Python file that defines a Model. It is executed.")],
    model_options: ModelOptions,
    out: Annotated[
        Path,
        option(
            OUTPUT, "DIR", "The package goes in a folder inside this one. Default: generated.", "--out", "-o"
        ),
    ] = Path("generated"),
) -> None:
    """Write a model's package and compile it."""
    if model.is_dir():
        raise ModelError(f"{model} is a folder. Give the Python file that defines the model.")
    model_options.build(model, out=out, report=say)
