"""Kawahara trains and rolls whose growth hides in narrow ranges, with Hill's method written for each of them.

It shares only the profile with jaxevans.
"""

import numpy as np
from scipy import linalg, optimize

import jaxevans as je

KAWAHARA = je.System.parse("u_t = u_xxx + b*u_xxxxx + (u^2)_x")
ROLLS = je.System.parse("u_t = r*u - u - 2*lap(u) - lap(lap(u)) + g*u^2 - u^3", dim=2)


def kawahara(b, speed, height):
    train = je.PeriodicWave(KAWAHARA, 2 * np.pi, speed, {"b": b}, mean={"u": 0})
    return je.solve_profile(train, {"u": f"{height}*cos(x)"})


def rolls(r, g, k):
    train = je.PeriodicWave(ROLLS, 2 * np.pi / k, params={"r": r, "g": g})
    return je.solve_profile(train, {"u": f"{np.sqrt(4 * r / 3)}*cos({k}*x)"})


def _times(function, profile, modes):
    """The product with a function of u, on the harmonics from -modes to modes. It is real if the profile is even."""
    u = np.asarray(profile(float(profile.shock.period) * np.arange(256) / 256, "u"))
    series = np.fft.fft(function(u)) / 256
    return linalg.toeplitz((series.real if abs(series.imag).max() < 1e-9 else series)[: 2 * modes + 1])


def kawahara_spectrum(profile, modes=16):
    """From exponents to the eigenvalues at each, by rising frequency."""
    b, speed = float(profile.shock.params["b"]), float(profile.shock.speed)
    product = _times(lambda u: 2 * u, profile, modes)

    def spectrum(exponents):
        k = np.add.outer(exponents, np.arange(-modes, modes + 1))[..., None]
        frequencies = np.linalg.eigvals(k * (product + (speed - k**2 + b * k**4) * np.eye(2 * modes + 1)))
        return 1j * np.sort_complex(frequencies)

    return spectrum


def kawahara_growth(profile):
    """The fastest. Wherever two neighbours on a fine grid come nearest, the grid is refined ten million times."""
    spectrum = kawahara_spectrum(profile)
    exponents = np.linspace(5e-4, 0.5, 1000)
    lam = spectrum(exponents)
    growth = max(lam.real.max(), spectrum(np.geomspace(1e-5, 1e-2, 400)).real.max())
    squares = (np.diff(lam) ** 2).real
    padded = np.pad(squares, ((1, 1), (0, 0)), constant_values=((np.inf, -np.inf), (0, 0)))
    for row, column in np.argwhere((squares > padded[:-2]) & (squares > padded[2:]) & (abs(lam[:, 1:]) < 1e3)):
        best = exponents[row]
        for width in 5e-4 / 4.0 ** np.arange(12):
            nearby = best + width * np.linspace(-1, 1, 9)
            own = spectrum(nearby)
            best = nearby[np.argmax((np.diff(own)[:, column] ** 2).real)]
            growth = max(growth, own.real.max())
    return growth


def rolls_growth_at(profile, modes=7):
    """From mu and xi to the leading eigenvalue. The operator is symmetric."""
    r, g = (float(profile.shock.params[name]) for name in "rg")
    harmonics = 2 * np.pi / float(profile.shock.period) * np.arange(-modes, modes + 1)
    product = _times(lambda u: r + 2 * g * u - 3 * u**2, profile, modes)

    def growth(floquet, xi):
        squares = np.add.outer(floquet, harmonics) ** 2 + np.asarray(xi)[..., None] ** 2
        return np.linalg.eigvalsh(product - (1 - squares[..., None]) ** 2 * np.eye(len(harmonics)))[..., -1]

    return growth


def rolls_growth(profile):
    """The fastest, from the best point of a grid with a step of 0.005."""
    growth = rolls_growth_at(profile)
    floquet, xi = np.meshgrid(np.linspace(0, np.pi / float(profile.shock.period), 101), np.linspace(0, 1.3, 261))
    rates = growth(floquet, xi)
    rates[0, 0] = -np.inf
    start = floquet.flat[rates.argmax()], xi.flat[rates.argmax()]
    options = {"xatol": 1e-7, "fatol": 1e-13}
    return -optimize.minimize(lambda place: -growth(*place), start, method="Nelder-Mead", options=options).fun


def _kawahara_speed(b, height):
    """Of the train whose first harmonic has this height, or None."""
    k = np.arange(1, 25)
    cosines = np.cos(np.outer(2 * np.pi * np.arange(128) / 128, k))

    def defects(unknowns):
        speed, series = unknowns[0], np.append(height, unknowns[1:])
        return ((speed - k**2 + b * k**4) * series + (cosines @ series) ** 2 @ cosines / 64) / k**4

    found = optimize.root(defects, np.eye(1, len(k))[0] * (1 - b), tol=1e-13)
    is_like_a_cosine = abs(found.x[1:]).max() < height / 2
    return found.x[0] if abs(found.fun).max() < 1e-14 and is_like_a_cosine else None


def random_kawahara(seed):
    rng = np.random.default_rng(seed)
    while True:
        b = rng.uniform(0.03, 0.3) if rng.random() < 0.8 else rng.uniform(0.3, 1)
        height = 10 ** rng.uniform(-3, -0.3)
        if speed := _kawahara_speed(b, height):
            return kawahara(b, speed, height)


def random_rolls(seed):
    """Their wave numbers lie on both sides of the zigzag and Eckhaus edges, and g on both sides of that of hexagons."""
    rng = np.random.default_rng(seed)
    r = 10 ** rng.uniform(-2.7, -0.7)
    g = min(rng.uniform(0.2, 1.6) * np.sqrt(r), 0.55)
    return rolls(r, g, np.sqrt(1 + rng.uniform(-0.1, 0.65) * np.sqrt(r)))


def judged(profile, growth):
    """The verdict, or "wrong" with the reason. `growth` is the true fastest."""
    report = je.check_stability(profile)
    claimed = report.eigenvalues.real.max(initial=0)
    label = f"{profile.shock.params}, {profile.shock}"
    if report.verdict == "inconclusive":
        return f"inconclusive: {report.reasons}: {label}"
    error = max(piece.errors.max(initial=0) for piece in report.slices)
    if growth > 1.001 * claimed + report.resolution + 1e-11 or claimed - error > 1.001 * growth:
        return f"wrong: {report.verdict} at {claimed:.6g} +- {report.resolution:.2g}, but {growth:.6g} grows: {label}"
    return report.verdict
