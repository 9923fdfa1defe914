"""A warm verdict on each built-in wave train, against a plain Hill's method with 100 Floquet exponents.

Both are given the profile. Hill's method gets the fewest modes that give six digits of the leading eigenvalue at
one exponent, and the search for that number is not timed.
"""

import sys
from pathlib import Path

import numpy as np
from workloads import timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
import jaxevans as je

from trains import hill, on_grid

EXPONENTS = 100
REPEATS = 5


def terms_of(name, profile, points):
    """The factors of each derivative in the linearised equations."""
    period, U = on_grid(profile, points)
    p = profile.shock.params
    c = float(profile.shock.speed)
    one = np.ones(points)

    def slope(values):
        return np.fft.ifft(2j * np.pi * np.fft.fftfreq(points, period / points) * np.fft.fft(values)).real

    if name == "kuramoto_sivashinsky":
        terms = [[[own]] for own in (-slope(U[0]), c - U[0], -one, 0 * one, -one)]
    elif name == "swift_hohenberg":
        terms = [[[own]] for own in (p["r"] - 1 - 3 * U[0] ** 2, 0 * one, -2 * one, 0 * one, -one)]
    elif name == "klausmeier":
        u, w = U
        constant = [np.diag([c, c + p["nu"]]), np.diag([1, 0])]
        terms = [[[2 * u * w - p["B"], u**2], [-2 * u * w, -1 - u**2]], *(own[..., None] * one for own in constant)]
    else:
        h, u = U
        on_h = u * abs(u) / h**2 - p["nu"] * slope(h) * slope(u) / h**2
        terms = [
            [[-slope(u), -slope(h)], [on_h, -slope(u) - 2 * abs(u) / h]],
            [[c - u, -h], [p["nu"] * slope(u) / h - 1 / p["F"] ** 2, c - u + p["nu"] * slope(h) / h]],
            [[0 * one, 0 * one], [0 * one, p["nu"] * one]],
        ]
    return [np.moveaxis(np.array(own, float), -1, 0) for own in terms]


def compare(name, **arguments):
    profile = getattr(je.models, name)(**arguments)
    period = float(profile.shock.period)
    mu = 0.6 * np.pi / period
    rough = hill(terms_of(name, profile, 61), period, [mu])[0]
    rough = rough[abs(rough) < 2]
    exact = je.refine_zero(je.Evans(profile, rtol=1e-10, floquet=mu), rough[np.argmax(rough.real)]).zero
    points = next(
        own
        for own in range(5, 400, 2)
        if abs(hill(terms_of(name, profile, own), period, [mu]) - exact).min() < 1e-6 * abs(exact)
    )
    exponents = np.linspace(0, np.pi / period, EXPONENTS)
    jobs = (lambda: je.check_stability(profile), lambda: hill(terms_of(name, profile, points), period, exponents))
    ours, theirs = np.min([[timed(job)[1] for job in jobs] for _ in range(REPEATS)], 0)
    call = f"`{name}({', '.join(f'{key}={value:g}' for key, value in arguments.items())})`"
    print(f"| {call} | {jobs[0]().verdict} | {1e3 * ours:.0f} ms | {1e3 * theirs:.0f} ms | {points} |", flush=True)


if __name__ == "__main__":
    print("| Train | Verdict | Its time | Hill's method | Modes |\n" + "|---" * 5 + "|")
    for k in (0.8, 0.86):
        compare("kuramoto_sivashinsky", k=k)
    for k in (1.0, 0.8):
        compare("swift_hohenberg", k=k)
    for period in (20.0, 12.0):
        compare("klausmeier", period=period)
    for period in (4.0, 2.5):
        compare("roll_waves", period=period)
