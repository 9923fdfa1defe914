"""Wave trains with known answers, random ones, and a plain Hill's method that shares no code with jaxevans."""

from typing import NamedTuple

import numpy as np
from scipy.special import ellipe, ellipk

import jaxevans as je

parse = je.System.parse

GINZBURG_LANDAU = parse("A_t = (1 + i*b)*lap(A) + (1 - abs(A)^2)*A + i*(w0 - w1*abs(A)^2)*A", complex="A")
CUBIC = parse("""
u_t = u_xx + a*u - v + q*u^2 + s*u*v - u^3
v_t = d*v_xx + drift*v_x + e*(u - g*v)
""")


def plane_wave(k, w0=2.0, w1=1.0, b=0.0, periods=1):
    """A = sqrt(1 - k^2) exp(-i k (x - c t)), from a rough guess."""
    train = je.PeriodicWave(GINZBURG_LANDAU, periods * 2 * np.pi / k, params={"b": b, "w0": w0, "w1": w1})
    return je.solve_profile(train, lambda x: {"A": 0.8 * np.sqrt(1 - k**2) * np.exp(-1j * k * x)}, free="speed")


def plane_wave_rates(q, k, w0=2.0, w1=1.0, b=0.0, xi=0.0):
    """The two rates of a perturbation with the wave number q, in the frame of the wave."""
    square = 1 - k**2
    speed = (w0 - w1 * square - b * k**2) / k
    coupling = (1 + 1j * w1) * square
    ahead = -(1 + 1j * b) * (q**2 - 2 * k * q + xi**2) - coupling
    behind = -(1 - 1j * b) * (q**2 + 2 * k * q + xi**2) - coupling.conjugate()
    root = np.sqrt((ahead - behind) ** 2 / 4 + abs(coupling) ** 2)
    return 1j * speed * q + (ahead + behind) / 2 + np.array([root, -root])


def hill(terms, period, exponents):
    """The eigenvalues of U_t = sum_j terms[j](x) d^j U / dx^j at each exponent. Each term is (points, n, n)."""
    points, n, _ = terms[0].shape
    k = 2 * np.pi * np.fft.fftfreq(points, period / points)
    differences = np.subtract.outer(np.arange(points), np.arange(points))
    blocks = [(np.fft.fft(term, axis=0) / points)[differences].transpose(0, 2, 1, 3) for term in terms]
    operators = (sum(own * ((1j * (k + mu)) ** j)[:, None] for j, own in enumerate(blocks)) for mu in exponents)
    return np.array([np.linalg.eigvals(own.reshape(points * n, -1)) for own in operators])


def on_grid(profile, points):
    period = float(profile.shock.period)
    return period, np.asarray(profile(period * np.arange(points) / points)).T


def cubic_rates(profile, exponents, points=41):
    p = profile.shock.params
    period, (u, v) = on_grid(profile, points)
    one = 1 + 0 * u
    speed = float(profile.shock.speed)
    reaction = [
        [p["a"] + 2 * p["q"] * u + p["s"] * v - 3 * u**2, p["s"] * u - 1],
        [p["e"] * one, -p["e"] * p["g"] * one],
    ]
    constant = [np.diag([speed, speed + p["drift"]]), np.diag([1, p["d"]])]
    return hill([np.moveaxis(reaction, -1, 0), *(one[:, None, None] * own for own in constant)], period, exponents)


class Case(NamedTuple):
    profile: je.Profile
    rates: object
    """From Floquet exponents to the eigenvalues at each."""
    label: str


def random_plane_wave(rng):
    numbers = {"k": rng.uniform(0.15, 0.8), "w0": rng.uniform(-2, 2), "w1": rng.normal(), "b": rng.normal() / 2}

    def rates(exponents):
        q = np.add.outer(exponents, numbers["k"] * np.arange(-20, 21))
        return np.hstack(plane_wave_rates(q, **numbers))

    return Case(plane_wave(**numbers), rates, str(numbers))


def random_cubic_train(rng):
    """Turing patterns, the trains of an oscillation, and either of them in a flow. None if there is no such train."""
    is_turing = rng.random() < 0.5
    p = {"a": rng.uniform(0.5, 1), "q": rng.uniform(-0.7, 0.7), "s": rng.uniform(-0.4, 0.4)}
    p["g"] = rng.uniform(0.3, 0.9) / p["a"]
    p["e"] = p["a"] / p["g"] * (rng.uniform(1.1, 2) if is_turing else rng.uniform(0.2, 0.8))
    p["d"] = rng.uniform(20, 80) if is_turing else rng.uniform(0.1, 1.5)
    p["drift"] = rng.choice([0, 2 * rng.normal()])
    k = np.linspace(0.05, 2, 400)[:, None, None]
    symbols = np.array([[p["a"], -1], [p["e"], -p["e"] * p["g"]]]) - k**2 * np.diag([1, p["d"]])
    growing = k.ravel()[np.linalg.eigvals(symbols + 1j * k * np.diag([0, p["drift"]])).real.max(1) > 0]
    if len(growing) < 10:
        return None
    period = 2 * np.pi / np.quantile(growing, rng.uniform(0.15, 0.9))
    try:
        profile = je.solve_profile(je.PeriodicWave(CUBIC, period, params=p, mean=[0, 0]), free="speed")
    except je.ProfileError:
        return None
    sizes = abs(np.fft.rfft(on_grid(profile, 512)[1])).max(0)
    points = 2 * np.flatnonzero(sizes > 1e-8 * sizes.max()).max() + 9
    return Case(profile, lambda exponents: cubic_rates(profile, exponents, points), f"{p}, period {period}")


def random_trains(seed):
    rng = np.random.default_rng(seed)
    while True:
        yield random_plane_wave(rng)
        yield next(filter(None, iter(lambda: random_cubic_train(rng) or False, None)))


def judged(case):
    """The verdict, or "wrong" with the reason."""
    report = je.check_stability(case.profile)
    zone = np.pi / float(case.profile.shock.period)
    growth = case.rates(zone * np.union1d(np.linspace(0, 1, 13), np.geomspace(3e-3, 0.05, 4))).real.max()
    if report.verdict == "stable" and growth > max(report.resolution, 1e-7):
        return f"wrong: stable, but {growth:.3g} grows: {case.label}"
    if report.verdict == "unstable":
        lam = report.eigenvalues[0]
        if abs(case.rates(np.array([report.most_unstable_floquet])) - lam).min() > min(1e-6, lam.real / 2):
            return f"wrong: {lam} is no eigenvalue: {case.label}"
        if growth > 1.002 * lam.real + 1e-7:
            return f"wrong: {growth:.3g} is faster than {lam}: {case.label}"
    return report.verdict + (f": {report.reasons}: {case.label}" if report.verdict == "inconclusive" else "")


SCHRODINGER = parse("i*psi_t + psi_xx + 2*abs(psi)^2*psi = omega*psi", complex="psi")
KDV = parse("u_t + u*u_x + u_xxx = 0")
FITZHUGH_NAGUMO = parse("u_t = u_xx + u*(1 - u)*(u - a) - v; v_t = eps*(u - gamma*v)")
QUARTER = ellipk(0.5)


def dnoidal():
    train = je.PeriodicWave(SCHRODINGER, 2 * QUARTER, params={"omega": 1.5})
    return je.solve_profile(train, lambda x: {"psi": 0.85 + 0.15 * np.cos(np.pi * x / QUARTER)})


def schrodinger_cnoidal():
    train = je.PeriodicWave(SCHRODINGER, 4 * QUARTER, params={"omega": 0.0})
    return je.solve_profile(train, lambda x: {"psi": 0.6 * np.cos(np.pi * x / 2 / QUARTER)})


def kdv_cnoidal():
    """6 cn(x)^2, without a guess."""
    return je.solve_profile(je.PeriodicWave(KDV, 2 * QUARTER, mean={"u": 12 * ellipe(0.5) / QUARTER - 6}))


def nerve_train(period):
    """The fast one."""
    train = je.PeriodicWave(FITZHUGH_NAGUMO, period, 0.5, {"a": 0.1, "eps": 0.005, "gamma": 2.0})
    guess = {"u": "(tanh((x + 15)/3) - tanh((x - 15)/3))/2", "v": "0.12*exp(-((x + 15)/20)^2)"}
    return je.solve_profile(train, guess, free="speed")
