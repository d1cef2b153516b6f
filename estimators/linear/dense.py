"""Factors of many small least-squares problems, whatever their rank."""

import numpy as np

_RANK = 1e-9  # singular values below this, for columns of length one, are zero


def squares(rows: np.ndarray) -> np.ndarray:
    """Sums of squares over the last axis; several times quicker than `sum` where it is short."""
    return np.einsum("...k,...k->...", rows, rows)


def factor(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the pseudo-inverse of the normal matrix, and a basis for the null space.

    By Cholesky where that is accurate, and else by singular values.
    """
    count, _, free = slopes.shape
    normal = slopes.mT @ slopes
    diagonal = np.arange(free)
    normal[~np.isfinite(normal[:, diagonal, diagonal].sum(axis=1))] = 0.0
    unseen = normal[:, diagonal, diagonal] == 0
    normal[:, diagonal, diagonal] += unseen
    lengths = normal[:, diagonal, diagonal]  # squared

    def ill(spread: np.ndarray) -> np.ndarray:
        return ~((squares(spread) * lengths).max(axis=1, initial=0.0) <= 1e4)

    try:
        spread = _inverse_root(normal)
        hard = ill(spread)
    except np.linalg.LinAlgError:
        # A ridge only sorts the windows: those that it would disturb are factored again.
        hard = ill(_inverse_root(normal + 1e-9 * lengths[:, None] * np.eye(free)))
        normal[hard] = np.eye(free)
        spread = _inverse_root(normal)

    blind = np.zeros((count, free, free if unseen.any() or hard.any() else 0))
    if unseen.any():
        blind[:, diagonal, diagonal] = unseen
        spread *= ~unseen[:, None, :]
    if hard.any():
        per_length = 1 / np.sqrt(lengths[hard])
        scaled = np.nan_to_num(slopes[hard] * per_length[:, None, :])
        padding = np.zeros((len(scaled), max(free - scaled.shape[1], 0), free))
        _, sizes, axes = np.linalg.svd(np.hstack([scaled, padding]), full_matrices=False)
        seen, directions = (sizes > _RANK)[:, None, :], axes.mT * per_length[:, :, None]
        spread[hard] = directions / np.where(seen, sizes[:, None, :], np.inf)
        blind[hard] = directions * ((np.abs(axes.mT) > _RANK) & ~seen)
    return spread, blind


def _inverse_root(normal: np.ndarray) -> np.ndarray:
    lower = np.linalg.cholesky(normal)
    if len(lower) < 4 * lower.shape[1]:
        return np.linalg.inv(lower).mT
    # With many small matrices, substituting row by row for all at once beats LAPACK.
    lower = np.ascontiguousarray(lower.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for k in range(len(lower)):
        inverse[k, k] = 1 / lower[k, k]
        inverse[k, :k] = np.einsum("jw,jiw->iw", lower[k, :k] * -inverse[k, k], inverse[:k, :k])
    return np.ascontiguousarray(inverse.transpose(2, 1, 0))
