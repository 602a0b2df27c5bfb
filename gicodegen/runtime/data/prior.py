"""A prior covariance, whose variances may be infinite."""

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.manifest import THREE_AXES, Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.method.diffuse import check_diffuse, listed


def prior_covariance(
    manifest: Manifest, value: object, series: int | None, what: str = "P0"
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Its finite part, unless that is the model's own, and a flag for each diffuse state, if there is one."""
    n = len(manifest.states)
    if value is None:
        return None, np.isin(np.arange(n), manifest.diffuse)[None] * 1.0 if manifest.diffuse else None
    array = checks.numbers(value, what)
    infinite = array == np.inf
    if array.ndim > 1 and array.shape[-2:] == (n, n) and infinite.any():
        if np.isnan(array).any():
            raise DataError(f"{what} holds NaN, as inf * eye(n) does. Give a list of variances, or just inf.")
        flags = infinite.diagonal(axis1=-2, axis2=-1)
        if array[(flags[..., None] | flags[..., None, :] | infinite) & ~np.eye(n, dtype=bool)].any():
            raise DataError(
                f"only the diagonal of {what} may be infinite, with zeros in that row and column."
            )
    P = checks.covariance_values(
        np.where(infinite, 0.0, array), what, n, series, THREE_AXES * bool(manifest.rotations)
    )
    if not infinite.any():
        return P, None
    flags = infinite.diagonal(axis1=-2, axis2=-1) if array.ndim > 1 else infinite | np.zeros(n, dtype=bool)
    check_diffuse(manifest, listed(flags := flags.reshape(-1, n)), DataError)
    return P, flags.astype(float)
