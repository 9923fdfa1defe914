"""Where a user's matrix splits consistently: as many modes grow at its left end as at its right."""

import numpy as np

from ..errors import FrequencyError, InputError
from .given import Given
from .survey import FAR

PROBES = 10.0 ** np.array([0, 0.5, 1, 1.5, 2, 3, 4])
"""Sizes of lam at which the splitting is looked for."""
RAYS = (1, -1, 1j, -1j, 1e-5, -1e-5, 1e5, -1e5)
"""They multiply the probes, in this order. Usually the essential spectrum lies to the left, and lam is of size 1."""


def end_rates(given: Given, lam: np.ndarray) -> np.ndarray:
    """The eigenvalues at both ends, by falling real part."""
    limits = given.at(np.array([-FAR, FAR]), lam[:, None])
    return -np.sort(-np.linalg.eigvals(np.nan_to_num(limits, posinf=0, neginf=0)).astype(complex))


def find_splitting(given: Given) -> tuple[int, complex]:
    """The number of growing modes far out on the first ray that has one, and the probe from which on it stays so."""
    order = given.matrix.shape[0]
    first_counts = None
    is_trivial = False
    for ray in RAYS:
        rates = end_rates(given, ray * PROBES + 0j)
        growing = (rates.real > 0).sum(-1)
        first_counts = growing[-1] if first_counts is None else first_counts
        is_clear = (abs(rates.real) > 1e-9 * abs(rates).max(-1, keepdims=True)).all((1, 2))
        if ray == 1 and is_clear[-1] and any(given.walls) and growing[-1, 0] != growing[-1, 1]:
            raise _wrong_number(given, *growing[-1])
        is_clear &= growing[:, 0] == growing[:, 1]
        if not is_clear.any():
            continue
        first = last = int(np.flatnonzero(is_clear)[-1])
        while first and is_clear[first - 1] and growing[first - 1, 0] == growing[last, 0]:
            first -= 1
        if 0 < growing[last, 0] < order:
            return int(growing[last, 0]), complex(ray * PROBES[first])
        is_trivial = True
    if is_trivial:
        raise FrequencyError(
            "the splitting is trivial: all modes grow in the same direction at both ends, so no solution decays at "
            "both and there are no eigenvalues. Check the signs in the matrix."
        )
    assert first_counts is not None
    raise FrequencyError(
        "there is no consistent splitting for any real or imaginary lam that was tried: the two ends have neutral "
        f"modes, or different numbers of growing ones ({first_counts[0]} and {first_counts[1]} for large lam), so all "
        "these lam lie in the essential spectrum. Check the signs in the matrix, or use an exponential weight."
    )


def _wrong_number(given: Given, on_the_left: int, on_the_right: int) -> InputError:
    order = given.matrix.shape[0]
    left, right = given.walls
    if left and right:
        return InputError(
            f"there are {left.count} boundary conditions on the left and {right.count} on the right, but a system of "
            f"order {order} needs {order} in all."
        )
    side, count, needed = (
        ("left", order - on_the_left, order - on_the_right) if left else ("right", on_the_right, on_the_left)
    )
    return InputError(
        f"the {side} wall has {count} boundary condition(s), but it needs {needed}: one for each solution that decays "
        "at the other end."
    )
