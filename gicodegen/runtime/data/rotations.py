"""Between the user's quaternions and the three entries that a rotation has inside."""

from collections.abc import Sequence

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.numerics import rotations


def plain_states(manifest: Manifest) -> tuple[list[int], list[int]]:
    """Where the states that are no part of a rotation stand: among those shown, and among the axes."""
    parts = {part for rotation in manifest.rotations for part in rotation.parts}
    axes = {rotation.first_axis + axis for rotation in manifest.rotations for axis in range(3)}
    shown = [i for i in range(len(manifest.shown_states)) if i not in parts]
    return shown, [i for i in range(len(manifest.states)) if i not in axes]


def axes_by_state(manifest: Manifest) -> dict[int, int]:
    """The x, y and z of a rotation stand for its three axes, and its w for the first."""
    axes = dict(zip(*plain_states(manifest), strict=True))
    for rotation in manifest.rotations:
        axes.update(zip(rotation.parts, (rotation.first_axis + k for k in (0, 0, 1, 2)), strict=True))
    return axes


def inside(manifest: Manifest, shown: np.ndarray) -> np.ndarray:
    """States as the back ends hold them."""
    if not manifest.rotations:
        return shown
    x, (places, axes) = np.empty((*shown.shape[:-1], len(manifest.states))), plain_states(manifest)
    x[..., axes] = shown[..., places]
    for rotation in manifest.rotations:
        x[..., rotation.first_axis : rotation.first_axis + 3] = rotations.packed(shown[..., rotation.parts])
    return x


def outside(manifest: Manifest, x: np.ndarray) -> np.ndarray:
    """(..., rows, axes) as users see them. Each quaternion starts with w ≥ 0, and its sign never jumps."""
    if not manifest.rotations:
        return x
    places, axes = plain_states(manifest)
    sources = np.zeros(len(manifest.shown_states), dtype=int)
    sources[places] = axes
    shown = x.take(sources, axis=-1)
    for rotation in manifest.rotations:
        q = rotations.unpacked(x[..., rotation.first_axis : rotation.first_axis + 3].copy())
        shown[..., rotation.parts] = rotations.continuous(q)
    return shown


def signed_like(shown: np.ndarray, other: np.ndarray, parts: Sequence[Sequence[int]]) -> np.ndarray:
    """1 or −1 for each entry of `shown`, to bring the quaternions at `parts` to the side of the other's."""
    signs = np.ones_like(shown)
    for own in map(list, parts):
        signs[..., own] = np.where((shown[..., own] * other[..., own]).sum(axis=-1, keepdims=True) < 0, -1, 1)
    return signs


def state_parts(manifest: Manifest) -> list[Sequence[int]]:
    return [rotation.parts for rotation in manifest.rotations]


def reading_parts(manifest: Manifest) -> list[Sequence[int]]:
    return [range(first, first + 4) for first in manifest.rotation_readings]


def show_readings(manifest: Manifest, y: np.ndarray) -> None:
    """Write out the rotations among (..., rows, m) outputs of h."""
    for first in manifest.rotation_readings:
        y[..., first : first + 4] = rotations.continuous(rotations.unpacked(y[..., first + 1 : first + 4]))


def given_state(manifest: Manifest, value: object, what: str, series: int | None) -> np.ndarray:
    """(series or 1, axes), from the user's states."""
    shown = checks.mean_values(value, what, len(manifest.shown_states), series)
    for rotation in manifest.rotations:
        if not shown[:, rotation.parts].any(axis=1).all():
            names = [manifest.shown_states[part] for part in rotation.parts]
            raise DataError(
                f"{what} is zero for the rotation {names}. No turn at all is 1, 0, 0, 0.", name=names[0]
            )
    return inside(manifest, shown)


def refuse_bad_quaternions(
    manifest: Manifest, y: np.ndarray, labels: Sequence | None, first_row: int = 0
) -> None:
    for first in manifest.rotation_readings:
        q, names = y[..., first : first + 4], manifest.measurements[first : first + 4]
        if (bad := ~rotations.is_rotation(q) & ~np.isnan(q).all(axis=-1)).any():
            series, (row,) = checks.first_where(bad, labels)
            reason = (
                f"{', '.join(names)} are {q[bad][0].tolist()}, which is no unit quaternion. "
                "Give all four, or mark all four as missing with NaN."
            )
            raise checks.at_row(first_row + row, reason, series, names[0])
