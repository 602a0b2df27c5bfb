"""`gicodegen export`"""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from gicodegen import api
from gicodegen.cli.messages import say
from gicodegen.cli.options.common import OUTPUT, ParamOptions, argument, option
from gicodegen.cli.options.model import Alpha, Beta, Fallback, Form, Kappa, Method, Order, SquareRoot
from gicodegen.errors import ModelError
from gicodegen.package.manifest import Settings
from gicodegen.runtime.method.plan import choose_settings, split_order


def export(
    model: Annotated[Path, argument("MODEL", "A Python file that defines a Model. It is executed.")],
    out: Annotated[Path, option(OUTPUT, "DIR", "For the header, the source and an example.", "--out", "-o")],
    param_options: ParamOptions,
    float32: Annotated[bool, option(OUTPUT, None, "Compute in float, not double.", "--float32")] = False,
    method: Method = None,
    alpha: Alpha = None,
    beta: Beta = None,
    kappa: Kappa = None,
    square_root: SquareRoot = False,
    form: Form = None,
    fallback: Fallback = None,
    order: Order = None,
) -> None:
    """Write a model's filter and smoother as standalone C99."""
    from gicodegen.compiler import write_package
    from gicodegen.compiler.algebra.options import Options
    from gicodegen.export import export_model

    if model.is_dir():
        raise ModelError(f"{model} is a folder. Give the Python file that defines the model.")
    degree, nodes = split_order(order, fallback, method)
    options = Options.checked(form or Options.form, fallback or Options.fallback, degree)
    tuning = {"alpha": alpha, "beta": beta, "kappa": kappa, "order": nodes}
    settings = choose_settings(Settings(), method=method, square_root=square_root, **tuning)
    with redirect_stdout(sys.stderr):
        defined = api.as_model(model)
    param_options.refuse_foreign_fit([symbol.name for symbol in defined.params])
    params = param_options.values()
    files = export_model(defined, options, settings, float32=float32, params=params, report=say)
    write_package(files, out, shared=True)
    say(f"wrote {', '.join(files)} in {out}")
