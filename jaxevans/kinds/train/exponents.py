"""The Floquet exponents to which a user restricts the verdict on a wave train."""

import numpy as np

SAME = 1e-12
"""An exponent within this share of the zone from its middle or its edge was meant to lie there."""


def _in_zone(exponents: np.ndarray, zone: float) -> np.ndarray:
    """Each once, with -zone < mu <= zone."""
    folded = exponents - 2 * zone * np.round(exponents / (2 * zone))
    folded = np.where(abs(folded) < SAME * zone, 0.0, folded)
    return np.unique(np.where(abs(folded) > (1 - SAME) * zone, zone, folded))


def on_least_period(exponents: np.ndarray, zone: float, repeats: int) -> np.ndarray:
    """If a train repeats itself within the period that was given, each exponent of that is so many of its least period.

    `zone` belongs to the least period.
    """
    turns = np.arange(repeats) - repeats // 2
    return _in_zone(np.add.outer(exponents, 2 * zone * turns / repeats).ravel(), zone)


def with_mirror_images(exponents: np.ndarray, zone: float) -> np.ndarray:
    return _in_zone(np.append(exponents, -exponents), zone)
