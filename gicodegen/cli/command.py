"""Lets commands share whole groups of options, which typer alone cannot."""

import functools
import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Any

from gicodegen.cli.messages import plain_messages
from gicodegen.errors import DataError


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function ready for typer, with plain errors and warnings.

    A parameter whose type is a dataclass stands for one option for each of its fields, and arrives filled in.
    """
    own = signature(function).parameters.values()
    groups = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}

    @functools.wraps(function)
    def run(**values: Any) -> None:
        with plain_messages():
            if sys.stdin is None and Path("-") == values.get("data"):
                raise DataError("standard input is closed. Pipe the data in, or name a file.")
            filled = {name: _fill(group, values) for name, group in groups.items()}
            function(**values, **filled)

    flat = [
        option.replace(kind=Parameter.KEYWORD_ONLY)
        for p in own
        for option in (signature(p.annotation).parameters.values() if p.name in groups else [p])
    ]
    run.__signature__ = Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {option.name: option.annotation for option in flat}
    return run


def _fill(group: Any, values: dict[str, Any]) -> Any:
    return group(**{field.name: values.pop(field.name) for field in fields(group) if field.init})
