"""Numbers that tell one problem from any other, so that a sweep never returns the result of equations since edited.

They are values of the laws, and not a hash of their code: a new comment or a new version of JAX does not change them.
"""

import re
from typing import Any

import numpy as np

from ..equations.laws import local
from ..equations.planar import Planar
from ..profiles.profile import Problem, Profile, pattern_of

Fingerprint = list[list[float]]
"""Parts whose entries are of comparable size."""

STATES = 128
"""Half of them lie on the straight line between the end states, and half beside it."""
RTOL = 1e-9
ROUNDING = 1e-14
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[+-]?\d+)?(?!\w)")


def _scattered(*shape: int) -> np.ndarray:
    """Numbers in (0, 1) without a pattern. A random generator might give others in a later version of NumPy."""
    return (np.arange(1, np.prod(shape) + 1) ** 2 * 0.6180339887498949 % 1).reshape(shape)


def _heights(problem: Problem) -> np.ndarray:
    if not isinstance(problem, Profile):
        return np.ones(problem.equations.n)
    return np.ptp(problem.curve.nodes, axis=(0, 1))[: problem.shock.equations.n]


def fingerprint(problem: Problem) -> Fingerprint:
    shock = pattern_of(problem)
    left = shock.left
    right = shock.right
    fractions = np.linspace(0, 1, STATES // 2)[:, None]
    on_path = left + fractions * (right - left)
    sizes = np.where(left == right, 0.3 * abs(left), abs(right - left))
    if (left == right).all():  # a pulse, whose height only its profile knows
        sizes = np.exp2(np.ceil(np.log2(1e-3 + 1.37 * _heights(problem))))
        on_path = left + (2 * fractions - 1) * sizes
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    states = np.vstack([on_path, on_path + 0.5 * sizes * _scattered(*on_path.shape)])
    laws = local(shock.equations, states)

    has_source = shock.system.source is not None
    weights = 1 + _scattered(STATES)
    parts = [left, right, shock.speed, shock.system.hyperbolic]
    for values in (laws.conserved, laws.flux, laws.viscosity, laws.A0, laws.A, *[laws.source] * has_source):
        parts.append(np.tensordot(weights, np.nan_to_num(values, posinf=0, neginf=0), 1))
    if isinstance(problem, Profile):
        # One shock may have several profiles. Its own error must not count as a difference, so it is given an offset.
        samples = np.asarray(problem(np.array([-1, 0, 1]) / np.max(problem.curve.rates)))
        parts.append(samples / sizes + 1e5)
    return [np.ravel(part).astype(float).tolist() for part in parts]


def are_equal(old: Fingerprint | None, new: Fingerprint) -> bool:
    """None stands for a point at which the model failed."""
    if old is None:
        return False
    return list(map(len, old)) == list(map(len, new)) and all(
        np.allclose(before, now, RTOL, ROUNDING * np.abs(now).max()) for before, now in zip(old, new)
    )


def fits_format_1_study(old: list[float], shock: Planar) -> bool:
    """Format 1 has one fingerprint in all, of the first point at which the model does not fail."""
    states = np.stack([shock.left, shock.right, 0.37 * shock.left + 0.63 * shock.right])
    laws = local(shock.equations, states)
    parts = states, laws.conserved, laws.flux, laws.viscosity, laws.A0, laws.A
    new = np.nan_to_num(np.concatenate([np.ravel(part) for part in parts]))
    return len(old) == len(new) and np.allclose(old, new, RTOL, 1e-12)


def fits_format_1_point(record: dict[str, Any], shock: Planar) -> bool:
    """Of the equations at any other point, it holds only the end states, the speed, and the params as text."""
    settings = record.get("report", {}).get("settings")
    if settings is None:
        return True
    old = np.hstack([settings["left"], settings["right"], settings["speed"]])
    new = np.hstack([shock.left, shock.right, shock.speed])
    if old.shape != new.shape or not np.allclose(old, new, 1e-7, 1e-9 * abs(old).max()):
        return False
    old, new = (np.sort(list(map(float, NUMBER.findall(text)))) for text in (settings["params"], repr(shock.params)))
    return old.shape != new.shape or np.allclose(old, new, 1e-7, 1e-8)
