"""Verdicts on random shocks in random disguises, judged by collocation. benchmarks/verdicts.py runs many of them."""

from collections import Counter

import jax
import numpy as np

import jaxevans as je

import random_shocks
from collocation import spectrum, unstable_eigenvalues

X = np.linspace(-30, 30, 401)
SMALL = 2e-3
"""Collocation on its short domain cannot be relied on for growth rates below this."""
WAVE_NUMBERS = (0.0, 0.15, 0.4, 1.0, 2.5)
GRIDS = ((90, 50.0, 3.0), (200, 15.0, 1.0), (200, 200.0, 3.0), (300, 2e4, 2.0), (500, 1e6, 2.0))
"""Points, length and width. A large xi needs a fine grid, and a small growth rate a very long one."""


def trial(p, dim, rng, disguises=1):
    """For the shock as it is and in each disguise: "right", "inconclusive" or "wrong", and a remark."""
    shock = random_shocks.shock(p, dim)
    U = random_shocks.exact_profile(X, p)
    plain = _verdict(shock, (X, U))
    outcomes = [_against_collocation(plain, shock, p)]
    for _ in range(disguises):
        changes = random_shocks.disguise(rng, U.shape[1], dim)
        guess = random_shocks.disguised_samples(X, U, changes)
        other = _verdict(random_shocks.disguised(shock, changes), guess)
        if _is_decided(plain) and _is_decided(other):
            outcomes.append(_compared(plain, other, changes) if outcomes[0][0] == "right" else outcomes[0])
        else:
            outcomes.append(_against_collocation(other, shock, p, changes))
    return outcomes


def tally(outcomes):
    return Counter(outcome for outcome, _ in outcomes)


def _verdict(shock, guess):
    try:
        return je.check_stability(je.solve_profile(shock, guess))
    except je.JaxEvansError as error:
        return error


def _is_decided(report):
    return isinstance(report, je.Report) and report.verdict != "inconclusive"


def _growth(report, changes=None):
    return report.eigenvalues.real.max(initial=0) * (changes["time"] if changes else 1)


def _compared(plain, other, changes):
    if plain.verdict != other.verdict:
        return "wrong", f"{plain.verdict}, but {other.verdict} in disguise"
    if not np.isclose(_growth(plain), _growth(other, changes), rtol=0.02):
        return "wrong", f"the growth rate is {_growth(plain)}, but {_growth(other, changes)} in disguise"
    return "right", other.verdict


def _against_collocation(report, shock, p, changes=None):
    if not _is_decided(report):
        return "inconclusive", str(getattr(report, "reasons", report))

    def profile(x):
        return random_shocks.exact_profile(x, p)

    if report.verdict == "stable":
        for xi in WAVE_NUMBERS[: 1 if shock.dim == 1 else None]:
            if len(missed := unstable_eigenvalues(shock, profile, xi, SMALL, points=70, length=40.0)):
                return "wrong", f"stable, but collocation finds {missed[0]} at xi = {xi}"
        return "right", "stable"
    if not report.slices:
        return ("right", "an end state grows") if _end_state_grows(shock) else ("wrong", report.reasons[0])
    xi = report.most_unstable_xi * (changes["lengths"][-1] if changes else 1)
    growth = _growth(report, changes)
    for grid in GRIDS:
        if np.isclose(spectrum(shock, profile, xi, *grid).real, growth, rtol=0.01, atol=0).any():
            return "right", "unstable"
    return "wrong", f"collocation does not repeat the growth rate {growth} at xi = {xi}"


def _end_state_grows(shock):
    """By sampling the dispersion relation densely."""
    angles = np.linspace(0, np.pi, 36_000, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    k = np.vstack([*(np.geomspace(1e-3, 30, 100)[:, None, None] * directions[::100]), 1e-5 * directions])
    for U in (shock.left, shock.right):
        A = np.asarray(jax.jacfwd(shock.system.flux)(U, shock.params))
        B = np.asarray(shock.system.viscosity(U, shock.params))
        symbols = -1j * np.einsum("...j,jab->...ab", k, A) - np.einsum("...j,...k,jkab->...ab", k, k, B)
        if np.linalg.eigvals(symbols).real.max() > 0:
            return True
    return False
