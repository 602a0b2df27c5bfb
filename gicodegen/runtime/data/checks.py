"""Turn what the user passes into float arrays, led by an axis of series, or say what is wrong."""

import difflib
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np

from gicodegen.common.symbol_names import Key, entries_of, name_of, shape_of
from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.numerics.linalg import diagonal, is_no_covariance, mirror

Value = TypeVar("Value")


def at_row(row: int, message: str, series: Hashable | None = None, name: str | None = None) -> DataError:
    where = "" if series is None else f"series {series!r}, "
    return DataError(f"{where}row {row}: {message}", row=row, series=series, name=name, reason=message)


def first_where(bad: np.ndarray, labels: Sequence | None) -> tuple[Hashable | None, list[int]]:
    """The first true entry: its series' label, if there are labels, and the rest of its index."""
    series, *index = (int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    return labels[series] if labels is not None and len(labels) == len(bad) else None, index


def is_masked_array(value: object) -> bool:
    # Asking numpy.ma would import it, which takes as long as a small run.
    return isinstance(value, np.ndarray) and hasattr(value, "mask")


def numbers(value: object, what: str) -> np.ndarray:
    """A float64 array, with NaN for None and for masked entries. It may share the user's memory."""
    if type(value) is np.ndarray and value.dtype == float and value.flags.aligned:
        return value
    try:
        if isinstance(value, list | tuple) and any(map(is_masked_array, value)):
            value = np.ma.stack(value)
        array = np.asanyarray(value)
        is_text = array.dtype == object and any(isinstance(item, str | bytes) for item in array.flat)
        if array.dtype.kind not in "biufO" or is_text:
            raise TypeError(f"it holds {'text' if is_text or array.dtype.kind in 'US' else array.dtype}")
        array = array.astype(float, copy=not array.flags.aligned)
        return np.asarray(np.ma.filled(array, np.nan) if is_masked_array(array) else array)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} must be a rectangular array of real numbers: {error}") from None


def count(value: object, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | Integral) or value < least:
        raise DataError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def unknown(name: str, kind: str, known: Iterable[str]) -> DataError:
    known = list(known)
    guess = "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(name, known, 1))
    listed = ", ".join(map(repr, known[:40])) + ", ..." * (len(known) > 40)
    return DataError(f"unknown {kind} {name!r}.{guess} The model has {listed or 'none'}.")


def by_entry(values: Mapping[Key, Value], known: Container[str] = ()) -> dict[str, Value | np.ndarray]:
    """By name. The last axes of a whole matrix's value are its entries."""
    found: dict[str, Value | np.ndarray] = {}
    for key, value in values.items():
        if not (shape := shape_of(key)):
            found[_known_name(key, known)] = value
            continue
        array, short = numbers(value, str(key)), tuple(size for size in shape if size > 1)
        for last in (shape, short):
            if array.shape[array.ndim - len(last) :] == last:
                break
        else:
            raise DataError(f"the value of {key} has shape {array.shape}, but it must end in {short}.")
        columns = np.moveaxis(array.reshape(*array.shape[: array.ndim - len(last)], -1), -1, 0)
        for entry, column in zip(entries_of(key), columns, strict=True):
            first = np.asarray(found.setdefault(_known_name(entry, known), column))
            if not np.allclose(first, column, 1e-9, 0, True):
                raise DataError(f"{entry} is given two values. A covariance is symmetric.")
    return found


def _known_name(key: Key, known: Container[str]) -> str:
    """A matrix that is a covariance has names for its lower triangle alone."""
    name = name_of(key)
    if name not in known and len(shape := shape_of(getattr(key, "parent", None))) == 2 and len({*shape}) == 1:
        mirrored = name_of(key.parent[key.j, key.i])
        return mirrored if key.i < key.j and mirrored in known else name
    return name


def readings(manifest: Manifest, y: object) -> tuple[np.ndarray, bool]:
    """(series, rows, m), and whether the user gave an axis of series."""
    array, m = numbers(y, "y"), len(manifest.measurements)
    given = array.shape
    if array.ndim == 1 and m == 1:
        array = array[:, None]
    if array.ndim not in (2, 3) or array.shape[-1] != m:
        hint = " If it is transposed, pass y.T." if array.ndim == 2 and given[0] == m else ""
        raise DataError(
            f"y has shape {given}, but the model needs (rows, {m}), or (series, rows, {m}), with a "
            f"column for each of {', '.join(map(repr, manifest.measurements))}.{hint}"
        )
    if array.size == 0:
        raise DataError(f"y has shape {given}: there are no rows to work on.")
    return np.ascontiguousarray(array if array.ndim == 3 else array[None]), array.ndim == 3


def refuse_infinite(manifest: Manifest, y: np.ndarray, labels: Sequence | None) -> None:
    if np.count_nonzero(infinite := np.isinf(y)):
        series, (row, column) = first_where(infinite, labels)
        name = manifest.measurements[column]
        raise at_row(row, f"{name!r} is infinite. Mark a missing reading with NaN.", series, name)


def input_values(
    manifest: Manifest, inputs: object, rows: int, labels: Sequence | None, may_be_empty: bool = False
) -> np.ndarray:
    """(series or 1, rows, inputs). `labels` names the series of a batch."""
    names, series = manifest.inputs, len(labels) if labels is not None else 1
    if inputs is None:
        if names:
            raise DataError(f"the model has the inputs {', '.join(map(repr, names))}. Pass them as inputs=.")
        return np.empty((1, rows, 0))
    if isinstance(inputs, Mapping):
        by_name = by_entry(inputs, names)
        for name in by_name.keys() - set(names):
            raise unknown(name, "input", names)
        for name in (name for name in names if name not in by_name):
            raise DataError(f"inputs has no values for {name!r}.")
        if not names:
            return np.empty((1, rows, 0))
        shapes = [(), (rows,), (series, rows)]
        columns = [_shaped(by_name[name], f"the input {name!r}", shapes) for name in names]
        array = np.stack(np.broadcast_arrays(*columns, np.empty((1, rows)))[:-1], axis=-1)
    elif not names:
        raise DataError("inputs were passed, but the model has none.")
    else:
        shapes = [(rows, len(names)), (series, rows, len(names))] + [(rows,), (series, rows)] * (
            len(names) == 1
        )
        array = _shaped(inputs, "inputs", shapes).reshape(-1, rows, len(names))
    if (bad := np.isinf(array) if may_be_empty else ~np.isfinite(array)).any():
        where, (row, column) = first_where(bad, labels)
        name = names[column]
        raise at_row(row, f"the input {name!r} is missing or not finite. Give it a value.", where, name)
    return np.ascontiguousarray(array)


def row_inputs(manifest: Manifest, inputs: object, may_be_empty: bool = False) -> np.ndarray:
    """One row's inputs, given by name or in order."""
    if inputs is not None and not isinstance(inputs, Mapping):
        inputs = np.atleast_1d(numbers(inputs, "inputs"))[None]
    return input_values(manifest, inputs, 1, None, may_be_empty)[0, 0]


def param_values(manifest: Manifest, params: object, series: int | None) -> np.ndarray:
    """(series or 1, params). `params` may also be a fit."""
    values = np.array([[param.default for param in manifest.params]], dtype=float)
    params = getattr(params, "params", params)
    if params is None:
        return values
    if not isinstance(params, Mapping):
        raise DataError(
            f"params must map names to values, as in params={{'a': 1.5}}, not {type(params).__name__}."
        )
    index = {param.name: i for i, param in enumerate(manifest.params)}
    for name, value in by_entry(params, index).items():
        if name not in index:
            raise unknown(name, "param", index)
        column = _finite(value, f"the param {name!r}", [()], series)
        if manifest.params[index[name]].positive and (column < 0).any():
            raise DataError(
                f"the param {name!r} is a variance or declared positive, so it cannot be {column.min()}."
            )
        if column.size > len(values):
            values = np.repeat(values, column.size, axis=0)
        values[:, index[name]] = column
    return values


def param_names(manifest: Manifest, chosen: Key) -> list[str]:
    """Some params' names, from one name or from several names or symbols."""
    known = [param.name for param in manifest.params]
    keys = [chosen] if isinstance(chosen, str) or hasattr(chosen, "free_symbols") else chosen
    names = [_known_name(entry, known) for key in keys for entry in entries_of(key)]
    for name in names:
        if name not in known:
            raise unknown(name, "param", known)
    return list(dict.fromkeys(names))


def mean_values(value: object, what: str, size: int, series: int | None) -> np.ndarray:
    """(series or 1, size)"""
    return _finite(value, what, [()] * (size == 1) + [(size,)], series).reshape(-1, size).copy()


def covariance_values(value: object, what: str, size: int, series: int | None, hint: str = "") -> np.ndarray:
    """(series or 1, size, size), from one variance for all, a list of variances, or matrices."""
    array = _finite(value, what, [(), (size,), (size, size)], series, hint)
    matrices = (array * np.eye(size) if array.ndim < 2 else array).reshape(-1, size, size)
    deviations = np.sqrt(np.abs(diagonal(matrices)))
    if (np.abs(matrices - matrices.mT) > 1e-9 * deviations[:, :, None] * deviations[:, None, :]).any():
        raise DataError(f"{what} is not symmetric.")
    if is_no_covariance(matrices).any():
        raise DataError(f"{what} is not positive semidefinite, so it is no covariance.")
    return np.ascontiguousarray(mirror(matrices))


def _finite(
    value: object, what: str, shapes: list[tuple[int, ...]], series: int | None, hint: str = ""
) -> np.ndarray:
    """In a batch, the last of the shapes may also be led by an axis of series."""
    array = _shaped(value, what, shapes if series is None else [*shapes, (series, *shapes[-1])], hint)
    if not np.isfinite(array).all():
        raise DataError(f"{what} must be finite.")
    return array


def _shaped(value: object, what: str, shapes: list[tuple[int, ...]], hint: str = "") -> np.ndarray:
    array = numbers(value, what)
    if array.shape not in shapes:
        allowed = " or ".join(str(shape) if shape else "one number" for shape in dict.fromkeys(shapes))
        raise DataError(f"{what} has shape {array.shape}, but it must be {allowed}.{hint}")
    return array
