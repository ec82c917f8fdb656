"""A covariance matrix that misses being semidefinite only because its entries were rounded."""

import logging

import numpy as np

from robustbench.core.arrays import Floats

_NOISE = 1e-10
"""A negative eigenvalue that is this small a share of the largest needs no repair."""
_MOST_REPAIRED = 0.01
"""Beyond this share, the entries are too coarse to say which matrix was meant."""


def repaired(covariance: Floats) -> Floats:
    """The nearest semidefinite matrix, by correlations, if rounding explains the difference.

    Any other matrix is returned as it is.
    """
    deviations = np.sqrt(covariance.diagonal())
    scale = np.outer(deviations, deviations)
    divisors = np.where(scale > 0, scale, 1.0)
    if not np.array_equal(covariance, covariance.T) or covariance[scale == 0].any():
        return covariance
    values, vectors = np.linalg.eigh(covariance / divisors)
    if not -_MOST_REPAIRED * values[-1] <= values[0] < -_NOISE * values[-1]:
        return covariance
    # Along a direction v, errors of at most E move the variance by at most |v| @ E @ |v|.
    sizes = np.abs(vectors[:, values < 0])
    explained = np.sum(sizes * (_rounding(covariance) / divisors @ sizes), axis=0)
    if np.any(-values[values < 0] > explained):
        return covariance
    nearest = (vectors * values.clip(0)) @ vectors.T * scale
    nearest = (nearest + nearest.T) / 2
    logging.getLogger("robustbench").warning(
        "The covariance misses being semidefinite by its rounding, and was repaired; "
        "no entry moved by more than %.2g",
        np.abs(nearest - covariance).max(),
    )
    return nearest


def _rounding(matrix: Floats) -> Floats:
    """Half a unit in each entry's last place, be it in decimals, digits or single precision."""
    magnitudes = 10.0 ** np.floor(np.log10(np.abs(np.where(matrix == 0, 1.0, matrix))))
    errors = np.zeros(matrix.shape)
    for unit in (np.full(matrix.shape, magnitudes.max()), magnitudes):
        for place in (unit / 10.0**digits for digits in range(9)):
            if np.abs(matrix / place - np.rint(matrix / place)).max() < 1e-6:
                errors = np.maximum(errors, place / 2)
                break
    if np.abs(matrix).max() < 1e38 and np.array_equal(matrix, matrix.astype(np.float32)):
        errors = np.maximum(errors, np.abs(matrix) * 2.0**-24)
    return errors
