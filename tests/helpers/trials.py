"""Verdicts in random disguises, judged by collocation or a closed form. benchmarks/verdicts.py runs many of them."""

from collections import Counter
from functools import partial

import jax
import numpy as np

import jaxevans as je

import hostile_waves
import random_shocks
import random_waves
from collocation import spectrum, unstable_eigenvalues

X = np.linspace(-30, 30, 401)
SMALL = 2e-3
"""Collocation on its short domain cannot be relied on for growth rates below this."""
WAVE_NUMBERS = (0.0, 0.15, 0.4, 1.0, 2.5)
GRIDS = ((90, 50.0, 3.0), (200, 15.0, 1.0), (200, 200.0, 3.0), (300, 2e4, 2.0), (500, 2e4, 2.0), (500, 1e6, 2.0))
"""Points, length and width. A large xi needs a fine grid, and a small growth rate a very long one."""


def trial(p, dim, rng, disguises=1):
    """For the shock as it is and in each disguise: "right", "inconclusive" or "wrong", and a remark."""
    return _trial(random_shocks.shock(p, dim), partial(random_shocks.exact_profile, p=p), rng, disguises)


def wave_trial(p, dim, rng, disguises=1):
    return _trial(random_waves.wave(p, dim), partial(random_waves.exact_profile, p=p), rng, disguises)


def hostile_trial(case, rng=None):
    """With a random generator, the case is disguised."""
    wave, guess, time = case.wave, (hostile_waves.X, case.guess), 1.0
    if rng is not None:
        changes = random_shocks.disguise(rng, wave.left.size, wave.dim)
        wave, guess = random_shocks.disguised(wave, changes), random_shocks.disguised_samples(*guess, changes)
        time = changes["time"]
    report = _verdict(wave, guess)
    if not _is_decided(report):
        return "inconclusive", str(getattr(report, "reasons", report))
    found = _growth(report) * time
    remark = f"{report.verdict}: {found:.3g} for {case.growth:.3g}, at a resolution of {report.resolution * time:.1e}"
    if report.verdict == "stable":
        return "right" if case.growth <= report.resolution * time else "wrong", remark
    error = time * max((part.errors.max(initial=0) for part in report.slices), default=np.inf)
    return "right" if case.growth > 0 and abs(found - case.growth) <= 0.02 * case.growth + error else "wrong", remark


def _trial(shock, profile, rng, disguises):
    dim = shock.dim
    U = profile(X)
    plain = _verdict(shock, (X, U))
    outcomes = [_against_collocation(plain, shock, profile)]
    for _ in range(disguises):
        changes = random_shocks.disguise(rng, U.shape[1], dim)
        guess = random_shocks.disguised_samples(X, U, changes)
        other = _verdict(random_shocks.disguised(shock, changes), guess)
        if _is_decided(plain) and _is_decided(other):
            outcomes.append(_compared(plain, other, changes) if outcomes[0][0] == "right" else outcomes[0])
        else:
            outcomes.append(_against_collocation(other, shock, profile, changes))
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


def _against_collocation(report, shock, profile, changes=None):
    if not _is_decided(report):
        return "inconclusive", str(getattr(report, "reasons", report))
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
    directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, : shock.dim]
    k = np.vstack([*(np.geomspace(1e-3, 30, 100)[:, None, None] * directions[::100]), 1e-5 * directions])
    for U in (shock.left, shock.right):
        A = np.asarray(jax.jacfwd(shock.system.flux)(U, shock.params))
        B = np.asarray(shock.system.viscosity(U, shock.params))
        G = np.asarray(jax.jacfwd(shock.system.source)(U, shock.params)) if shock.system.source else 0
        symbols = G - 1j * np.einsum("...j,jab->...ab", k, A) - np.einsum("...j,...k,jkab->...ab", k, k, B)
        if np.linalg.eigvals(symbols).real.max() > 0:
            return True
    return False
