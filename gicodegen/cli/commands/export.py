"""`gicodegen export`"""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from gicodegen import api
from gicodegen.cli.messages import say
from gicodegen.cli.options.common import OUTPUT, ModelFile, Option, ParamOptions
from gicodegen.cli.options.model import MethodOptions, require_file
from gicodegen.package.manifest import Settings
from gicodegen.runtime.method.plan import choose_settings, split_order


def export(
    model: ModelFile,
    out: Annotated[Path, Option(OUTPUT, "DIR", "For the header, the source and an example.", "-o")],
    params: ParamOptions,
    chosen: MethodOptions,
    float32: Annotated[bool, Option(OUTPUT, None, "Compute in float, not double.")] = False,
    recover: Annotated[
        int | None, Option(OUTPUT, "N", "Let the gate open after N rejections in a row.", least=1, most=10**6)
    ] = None,
) -> None:
    """Write a model's filter and smoother as standalone C99."""
    from gicodegen.compiler import write_package
    from gicodegen.compiler.algebra.options import Options
    from gicodegen.export import export_model

    require_file(model)
    degree, nodes = split_order(chosen.order, chosen.fallback, chosen.method)
    options = Options.checked(chosen.form or Options.form, chosen.fallback or Options.fallback, degree)
    tuning = {"alpha": chosen.alpha, "beta": chosen.beta, "kappa": chosen.kappa, "order": nodes}
    settings = choose_settings(Settings(), method=chosen.method, square_root=chosen.square_root, **tuning)
    with redirect_stdout(sys.stderr):
        defined = api.as_model(model)
    values = params.values([symbol.name for symbol in defined.params])
    files = export_model(
        defined, options, settings, float32=float32, params=values, recover=recover, report=say
    )
    write_package(files, out, shared=True)
    say(f"wrote {', '.join(files)} in {out}")
