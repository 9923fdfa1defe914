"""The warm verdict on a ZND detonation, against a count of the same zeros by SciPy shooting.

Both are given the profile. The shooting is also given splines of the matrix, and the radius of the verdict. It
integrates the one adjoint solution up to the shock, on the upper half of the contour, to the accuracy of a count.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from workloads import timed

import jaxevans as je

RTOL = 1e-5
LARGEST_STEP = 0.75
"""Of log D between two points, as in jaxevans."""
INNER = 0.02
REPEATS = 10


def shooting(profile):
    """log D, as a function of one lam."""
    x = np.linspace(profile.domain[0] / 2, 0, 400)
    constant, at_one = (np.asarray(je.Evans(profile).matrix(x, lam)).real for lam in (0.0, 1.0))
    terms = CubicSpline(x, np.stack([constant, at_one - constant], 1))
    system, params = profile.shock.system, profile.shock.params
    of_lam, of_source = (
        np.asarray(law(profile.jump[1], params) - law(profile.jump[0], params))
        for law in (system.conserved, system.source)
    )

    def log_D(lam):
        rates, vectors = np.linalg.eig(np.tensordot([1, lam], terms(x[0]), 1).T)
        mode = np.argmin((rates / lam).real if abs(lam) > 1 else rates.real)
        rate, start = rates[mode], vectors[:, mode] / vectors[0, mode]

        def slope(x, y):
            constant, linear = terms(x)
            return rate * y - y @ (constant + lam * linear)

        y = solve_ivp(slope, (x[0], 0), start, rtol=RTOL, atol=RTOL * 1e-3).y[:, -1]
        return np.log(y @ (lam * of_lam - of_source))

    return log_D


def count(log_D, radius):
    """The zeros in the half disc, and the number of values that it took."""

    def point(t):
        """Out along the arc, down the axis, and round the origin."""
        size = np.interp(t, [1, 2], np.log([radius, INNER]))
        return np.exp(size + 0.5j * np.pi * np.interp(t, [0, 1, 2, 3], [0, 1, 1, 0])) + 1e-6

    t = np.linspace(0, 3, 31)
    logs = np.array([log_D(point(own)) for own in t])
    while True:
        steps = np.log(np.exp(np.diff(logs)))
        coarse = np.flatnonzero(abs(steps) > LARGEST_STEP)
        if not len(coarse):
            return round(steps.imag.sum() / np.pi), len(t)
        new = (t[coarse] + t[coarse + 1]) / 2
        t, logs = np.insert(t, coarse + 1, new), np.insert(logs, coarse + 1, [log_D(point(own)) for own in new])


if __name__ == "__main__":
    profile = je.models.znd(overdrive=1.6)
    report = je.check_stability(profile)
    log_D = shooting(profile)
    ours, theirs = np.inf, np.inf
    for _ in range(REPEATS):  # in turns, so that a busy spell slows both
        ours = min(ours, timed(lambda: je.check_stability(profile))[1])
        (zeros, values), seconds = timed(lambda: count(log_D, report.slices[0].radius))
        theirs = min(theirs, seconds)
    print(f"the verdict: {len(report.eigenvalues)} zeros, located, in {ours:.3f} s")
    print(f"SciPy shooting: {zeros} zeros, counted from {values} values, in {theirs:.2f} s. Ratio: {theirs / ours:.0f}")
