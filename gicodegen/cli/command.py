"""Make a click command of a function, from the annotations of its parameters."""

import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from inspect import Parameter, signature
from pathlib import Path
from types import UnionType
from typing import Annotated, cast, get_args, get_origin

import click

from gicodegen.cli.messages import plain_messages
from gicodegen.cli.options.common import ARGUMENTS, SECTIONS, Option
from gicodegen.errors import DataError
from gicodegen.package.manifest import MANIFEST_FILE
from gicodegen.runtime.data import limits


class Command(click.Command):
    """A parameter whose type is a dataclass stands for its described fields, and arrives filled in."""

    def __init__(self, function: Callable[..., None]) -> None:
        own = signature(function).parameters.values()
        self._function = function
        self._groups: dict[str, type] = {
            p.name: p.annotation for p in own if isinstance(p.annotation, type) and is_dataclass(p.annotation)
        }
        flat = [
            each
            for p in own
            for each in (signature(p.annotation).parameters.values() if p.name in self._groups else [p])
            if get_origin(each.annotation) is Annotated
        ]
        self._described: dict[str | None, Option] = {p.name: get_args(p.annotation)[1] for p in flat}
        params = [_declare(p, self._described[p.name]) for p in flat]
        summary = (function.__doc__ or "").split(". ")[0].rstrip(".") + "."
        super().__init__(
            function.__name__, callback=self._run, params=params, help=function.__doc__, short_help=summary
        )

    def _run(self, **values: object) -> None:
        values = {name: (list(v) or None) if isinstance(v, tuple) else v for name, v in values.items()}
        with plain_messages():
            if sys.stdin is None and Path("-") in (values.get("data"), *cast(list, values.get("more") or ())):
                raise DataError("standard input is closed. Pipe the data in, or name a file.")
            _check_order(values.get("model"), values.get("data"))
            for parameter in self.params:
                most, value = self._described[parameter.name].most, values[str(parameter.name)]
                if most is not None and isinstance(value, int):
                    limits.at_most(value, most, parameter.opts[0])
            filled = {name: _fill(group, values) for name, group in self._groups.items()}
            self._function(**values, **filled)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for section in SECTIONS:
            if rows := [self._help_row(p) for p in self.params if self._described[p.name].section == section]:
                with formatter.section(section):
                    formatter.write_dl(rows)

    def _help_row(self, parameter: click.Parameter) -> tuple[str, str]:
        described = self._described[parameter.name]
        if isinstance(parameter, click.Argument):
            return str(described.metavar), described.help
        usage = f"{', '.join(parameter.opts)} {described.metavar or ''}"
        limit = f" At most {described.most:,}." if described.most else ""
        return usage.strip(), described.help + limit + " Required." * parameter.required


def _declare(parameter: Parameter, described: Option) -> click.Parameter:
    kind, required = get_args(parameter.annotation)[0], parameter.default is Parameter.empty
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0]  # the other is None
    if repeats := get_origin(kind) is list:
        kind = get_args(kind)[0]
    if described.section == ARGUMENTS:
        metavar = described.metavar if required else f"[{described.metavar}]"
        return click.Argument(
            [parameter.name], required=required, type=kind, metavar=metavar, nargs=-1 if repeats else 1
        )
    flags = [f"--{parameter.name.replace('_', '-')}", *filter(None, [described.short_flag])]
    if kind is bool:
        return click.Option([*flags, parameter.name], is_flag=True)
    return click.Option(
        [*flags, parameter.name],
        type=kind if described.least is None else click.IntRange(min=described.least),
        multiple=repeats,
        required=required,
        **({} if required else {"default": parameter.default}),
    )


def _check_order(model: object, data: object) -> None:
    if isinstance(model, Path) and isinstance(data, Path) and _is_model(data) and not _is_model(model):
        raise DataError(f"MODEL comes before DATA, and {data} is a model. Swap the two.")


def _is_model(path: Path) -> bool:
    return path.suffix == ".py" or (path / MANIFEST_FILE).is_file()


def _fill(group: type, values: dict[str, object]) -> object:
    own = [field.name for field in fields(group) if get_origin(field.type) is Annotated]
    return group(**{name: values.pop(name) for name in own})
