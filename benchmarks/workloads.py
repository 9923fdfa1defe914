"""The workloads. `workloads.py NAME` runs one, and prints its rows as JSON. run.py calls that."""

import json
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import jax
import numpy as np

import jaxevans as je

import systems

SCAN = "MHD scan, N = 9, a frequency"
SCAN_RTOL = 1e-6
XI = np.linspace(0.01, 1, 32)[:, None]

# From a SciPy Evans function and from collocation of the equations, as in tests/helpers/reference.py.
MHD_ZERO = 0.001714409087
MHD_ZERO_BY_H1 = -0.00320329
DESIGNER_ZEROS = [0.07853768965, 0.00257797867 + 0.01475920249j, 0.00257797867 - 0.01475920249j]

NEARBY = np.array([0.98, 1.0, 1.001, 1.002, 1.003, 1.004])
"""Factors of a parameter. The first verdict compiles."""

SIMULATED = "cold, with a simulated accelerator"
WITH_ACCELERATOR = "import jaxevans.cli, jax; jax.default_backend = lambda: 'gpu'; jaxevans.cli.main()"


def timed(work, repeats=1):
    """The result and the best time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = jax.block_until_ready(work())
        times.append(time.perf_counter() - started)
    return result, min(times)


def row(name, value, unit="s", error=None, allowed=1e-6):
    if error is not None and not error <= allowed:
        raise AssertionError(f"{name}: the error {error:.1e} is above {allowed:.0e}")
    return {"name": name, "value": float(value), "unit": unit, "error": None if error is None else float(error)}


def relative_error(values, expected):
    return abs(np.asarray(values) / np.asarray(expected) - 1).max()


def contour():
    return je.Semicircle(1).boundary(256)


def mhd(u_plus, h1, **others):
    return je.Evans(je.models.parallel_mhd(u_plus, h1, **others))


def time_scan(name, shock, xi=XI):
    """The function, the time of its first scan, and the row of its warm scan."""
    D, lam = je.Evans(shock, rtol=SCAN_RTOL), contour()
    _, first = timed(lambda: D(lam, xi))
    values, warm = timed(lambda: D(lam, xi), 10)
    error = relative_error(values[::3, ::5], je.Evans(shock, rtol=1e-10)(lam[::5], xi[::3]))
    return D, first, row(name, warm / values.size, error=error)


def scan():
    D, first, warm = time_scan(SCAN, je.models.parallel_mhd(0.8, 2.0))
    rows = [warm, row("the first such scan, tables included", first)]
    lam = np.tile(contour(), (len(XI), 1))
    slopes, seconds = timed(lambda: jax.jvp(lambda lam: D(lam, XI), (lam,), (np.ones_like(lam),))[1], 3)
    sharp, point = je.Evans(D.shock, rtol=1e-11), lam[0, 40]
    difference = (sharp(point + 1e-4, XI) - sharp(point - 1e-4, XI))[:, 0] / 2e-4
    error = relative_error(slopes[:, 40], difference)
    rows.append(row("with its derivative in lam, a frequency", seconds / lam.size, error=error, allowed=1e-5))
    rows.append(row("its share of the matrix-product rate", share_of_peak(D, warm["value"]), "%"))
    return rows


def scan_in_jax():
    """The programs that a GPU would run, here on the CPU."""
    os.environ["JAXEVANS_BACKEND"] = "jax"
    _, first, warm = time_scan("the MHD scan on the JAX back end, a frequency", je.models.parallel_mhd(0.8, 2.0))
    return [warm, row("its first scan, compiling included", first)]


def share_of_peak(D, seconds):
    """Only the series in lam, the products and the Gram-Schmidt steps of the tables are counted."""
    solver = D.core.solver
    (table,) = solver.tables.built
    N, k = solver.problem.ends[0].order, solver.problem.ends[0].rank
    series = table.crossings[0].table
    powers = 1 + max(exponent[0] for exponent in series.exponents[: getattr(series, "terms", None)])
    operations = table.segments * 8 * (N * N * powers + N * N * k + N * k * k)
    square = jax.numpy.ones((1500, 1500))
    peak = 2 * 1500**3 / timed(lambda: square @ square, 10)[1]
    return 100 * operations / seconds / peak


def cores():
    D, lam = je.Evans(je.models.parallel_mhd(0.8, 2.0), rtol=SCAN_RTOL), contour()
    available = sorted(os.sched_getaffinity(0))
    best = {}
    for _ in range(10):
        for count in (1, len(available)):
            for thread in os.listdir("/proc/self/task"):
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(int(thread), available[:count])
            best[count] = min(best.get(count, np.inf), timed(lambda: D(lam, XI))[1])
    return [row(f"the scan's gain from one core to {len(available)}", best[1] / best[len(available)], "times")]


def sizes():
    ray = XI[..., None] * [0.6, 0.8]
    cases = [
        ("a user's shallow water, N = 4", systems.viscous_shallow_water(), XI),
        ("isentropic gas, N = 5", je.models.isentropic_gas(0.5), XI),
        ("3-D ideal gas, N = 9", je.models.ideal_gas(1 / 3, dim=3), ray),
        ("a user's 3-D MHD, N = 13", systems.mhd_in_three_dimensions(), ray),
    ]
    return [time_scan(f"scan of {name}, a frequency", shock, xi)[2] for name, shock, xi in cases]


def mapped_scan():
    lam = contour()
    plain, mapped = (je.Evans(je.models.parallel_mhd(0.8, 2.0), rtol=SCAN_RTOL) for _ in range(2))
    compiled = jax.jit(jax.vmap(jax.vmap(mapped, (0, None)), (None, 0)))
    _, plain_first = timed(lambda: plain(lam, XI))
    _, first = timed(lambda: compiled(lam, XI[:, 0]))
    expected, plain_warm = timed(lambda: plain(lam, XI), 10)
    values, warm = timed(lambda: compiled(lam, XI[:, 0]), 10 if first < 5 else 1)
    return [
        row("the scan as jit(vmap(vmap(D))), warm", warm, error=relative_error(values, expected)),
        row("against the plain call", warm / plain_warm, "times"),
        row("its first call", first),
        row("against the first plain call", first / plain_first, "times"),
    ]


def first_gradient(name, function, at):
    slope, seconds = timed(lambda: jax.grad(function)(at))
    difference = (function(at + 1e-4) - function(at - 1e-4)) / 2e-4
    return [
        row(f"the first grad of abs(D)^2 in {name}", seconds, error=relative_error(slope, difference), allowed=1e-4)
    ]


def gradient_in_xi():
    D = mhd(0.6, 2.0)
    return first_gradient("xi", lambda xi: abs(D(0.3 + 0.2j, xi)) ** 2, 0.2)


def gradient_in_parameter():
    mhd(0.6, 2.0)
    return first_gradient("a parameter", lambda h1: abs(mhd(0.6, h1)(0.3 + 0.2j, 0.2)) ** 2, 2.0)


def ensemble():
    D = mhd(0.6, 2.0)

    def zero(u_plus):
        return je.refine_zero(je.Evans(je.models.parallel_mhd(u_plus, 2.0), like=D), 0.0017, 0.2).zero

    compiled, u_plus = jax.jit(jax.vmap(zero)), np.linspace(0.59, 0.61, 16)
    _, first = timed(lambda: compiled(u_plus))
    zeros, warm = timed(lambda: compiled(u_plus), 5)
    error = relative_error(zeros[0], je.refine_zero(mhd(0.59, 2.0), 0.0017, 0.2).zero)
    return [
        row("the zeros of 16 MHD shocks by jit(vmap(...)), warm", warm, error=error),
        row("their first call", first),
    ]


def stiff():
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 32))
    cases = {"mild MHD": (0.1, 1), "nu = 1e-4": (1e-4, 1), "\\|lam\\| = 1000": (0.1, 1000)}
    mhd(0.7, 2.0).log(arc, 0.2)  # compiles
    rows = []
    for name, (nu, radius) in cases.items():
        best = np.inf
        for _ in range(5):
            D = mhd(0.6, 2.0, nu=nu)
            logs, seconds = timed(lambda D=D, radius=radius: D.log(radius * arc, 0.2))
            best = min(best, seconds)
        sharp = je.Evans(D.shock, rtol=1e-9).log(radius * arc[:2], 0.2)
        rows.append(row(f"32 frequencies on a new Evans: {name}", best, error=abs(np.exp(logs[:2] - sharp) - 1).max()))
    return rows


def frequencies():
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 4096))
    D = je.Evans(je.models.ideal_gas(1 / 3, dim=1), rtol=SCAN_RTOL)
    rows = []
    for radius in (1, 10, 100, 1000):
        lam = radius * arc[:: 1 if radius < 100 else 8]
        logs, seconds = timed(lambda lam=lam: D.log(lam), 3)
        error = abs(np.exp(logs[:2] - je.Evans(D.shock, rtol=1e-9).log(lam[:2])) - 1).max()
        rows.append(row(f"1-D gas at \\|lam\\| = {radius}, a frequency", seconds / lam.size, error=error))
    return rows


def million():
    D, lam = je.Evans(je.models.isentropic_gas(0.5), rtol=SCAN_RTOL), contour()
    D(lam, XI)

    def grid(rows):
        return timed(lambda: D(lam, np.linspace(0.01, 1, rows)[:, None]))[1]

    before, large, after = grid(391), grid(3910), grid(391)
    return [
        row("a million frequencies of the isentropic gas", large),
        row("against a tenth of them", 2 * large / (before + after), "times"),
        row("their peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, "GB"),
    ]


def command():
    words = shlex.split("check parallel_mhd u_plus=0.6 h1=2 --xi 0.2 0.5 --radius 1 --json --plot")
    best = {}

    def run(name, start, folder):
        arguments = [sys.executable, *["-S"] * sys.flags.no_site, *start, *words, f"{folder}/shock.png"]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        started = time.perf_counter()
        output = subprocess.run(arguments, env=environment, cwd=folder, check=True, capture_output=True).stdout
        seconds = time.perf_counter() - started
        error = relative_error(json.loads(output)["eigenvalues"][0][0], MHD_ZERO)
        if name not in best or seconds < best[name]["value"]:
            best[name] = row(name, seconds, error=error)

    for repeat in range(3):
        with tempfile.TemporaryDirectory() as folder:
            run("the README's command, cold", ["-m", "jaxevans"], folder)
            run("again, with its cache", ["-m", "jaxevans"], folder)
        if not repeat or best[SIMULATED]["value"] < 20:
            with tempfile.TemporaryDirectory() as folder:
                run(SIMULATED, ["-c", WITH_ACCELERATOR], folder)
    return list(best.values())


def designer():
    found, seconds = timed(lambda: je.find_zeros(je.Evans(je.models.designer(3.2836, 0.66)), je.Semicircle(4)).zeros)
    return [row("the three designer eigenvalues, cold", seconds, error=relative_error(found, DESIGNER_ZEROS))]


def gradient():
    slope, seconds = timed(lambda: jax.grad(lambda h1: je.refine_zero(mhd(0.6, h1), 0.0017, 0.2).zero.real)(2.0))
    return [
        row("the first jax.grad of an MHD zero", seconds, error=relative_error(slope, MHD_ZERO_BY_H1), allowed=1e-5)
    ]


def track():
    def follow(values):
        return je.track_zero(lambda h1: mhd(0.6, h1), values, 0.0017, xi=0.2)

    values = np.linspace(2, 2.5, 50)
    follow(values[:2])  # compiles
    found, seconds = timed(lambda: follow(values), 2)
    error = relative_error(found.zeros[-1], je.refine_zero(mhd(0.6, 2.5), found.zeros[-1], 0.2).zero)
    return [row("a point of a 50-point MHD track", seconds / len(values), error=error)]


def boundary():
    def trace(values):
        return je.stability_boundary(lambda u_plus, h1: mhd(u_plus, h1), values, 1.2, 1e-4, xi=0.05)

    values = np.linspace(0.72, 0.84, 31)
    trace(values[:2])  # compiles
    found, seconds = timed(lambda: trace(values), 2)
    error = relative_error(found.parameters[10], 1.34099875)  # at u_plus = 0.76
    return [row("a point of a 31-point MHD boundary", seconds / len(values), error=error)]


def verdict_time(model, values, expected):
    """The best, each at a parameter that has not been seen."""
    results = [timed(lambda value=value: je.check_stability(model(value)).verdict) for value in values]
    assert all(verdict == expected for verdict, _ in results)
    return min(seconds for _, seconds in results)


def verdicts():
    cold = verdict_time(je.models.ideal_gas, [1 / 3], "stable")
    warm = verdict_time(je.models.ideal_gas, 0.4 * NEARBY, "stable")
    shock = verdict_time(lambda u_plus: je.models.parallel_mhd(u_plus, 2.0), 0.6 * NEARBY, "unstable")
    return [
        row("full verdict: 2-D gas at Mach 3, cold", cold),
        row("full verdict: 2-D gas at a new Mach number", warm),
        row("full verdict: the README's shock, warm", shock),
    ]


def waves():
    """The warm verdict of each model with a source, profile included, at parameters that it has not seen."""
    cases = {
        "nagumo": (0.25, "stable"),
        "fitzhugh_nagumo": (0.1, "stable"),
        "gray_scott": (1 / 9, "unstable"),
        "combustion": (7.0, "unstable"),
        "autocatalysis": (5.0, "unstable"),
        "kdv_burgers": (5.0, "unstable"),
        "schrodinger": (1.0, "stable"),
        "korteweg": (0.15, "stable"),
        "majda_detonation": (0.3, "stable"),
    }
    return [
        row(
            f"profile and verdict: {name}({value:.3g})",
            verdict_time(getattr(je.models, name), value * NEARBY, expected),
        )
        for name, (value, expected) in cases.items()
    ]


def walls():
    """Warm verdicts with their profiles, on a wall and on the same front or pulse without one."""
    if not hasattr(je, "Wall"):
        return []

    def front(dim, left):
        system = je.System.parse("u_t = lap(u) + a*u*(1 - u)*(u - 0.5)", dim=dim)
        return lambda a: je.Wave(system, left, {"u": 0}, params={"a": a})

    def pulse(dim, left):
        system = je.System.parse("u_t = lap(u) - a*u + u^3", dim=dim)
        return lambda a: je.solve_profile(je.Wave(system, left, {"u": 0}, params={"a": a}), "1.3*sech(x)")

    cases = {
        "Nagumo's front": (front, {"u": 1}, je.Wall("u = 0.8"), "stable"),
        "a cubic pulse": (pulse, {"u": 0}, je.Wall("u_x = 0"), "unstable"),
    }
    rows = []
    for name, (family, state, wall, expected) in cases.items():
        for dim in (1, 2):
            for place, left in (("on the line", state), ("at a wall", wall)):
                seconds = verdict_time(family(dim, left), NEARBY, expected)
                rows.append(row(f"profile and verdict: {name} in {dim}-D, {place}", seconds))
    return rows


def fields():
    """A front and a train that drive a chain of further unknowns. The time should grow no faster than its cube."""

    def system(first, count, diffusivity):
        chain = [f"u{k}_t = {diffusivity * (1 + k / 10)}*u{k}_xx + u{k - 1} - u{k}" for k in range(1, count)]
        return je.System.parse("\n".join([f"u0_t = {first} + 0.02*(u{count - 1} - u0)", *chain]))

    def front(count):
        wave = je.Wave(system("u0_xx + u0*(1 - u0)*(u0 - 0.25)", count, 1), [1] * count, [0] * count, 0.3)
        return je.solve_profile(wave, free="speed")

    def train(count):
        rolls = je.PeriodicWave(system("-0.7*u0 - 2*u0_xx - u0_xxxx - u0^3", count, 0.1), 2 * np.pi)
        return je.solve_profile(rolls, {f"u{k}": f"0.6*0.9^{k}*cos(x)" for k in range(count)})

    cases = [(front, 10), (front, 20), (train, 5), (train, 10)]
    return [
        row(f"profile and verdict: a {kind.__name__} with {count} fields, cold", verdict_time(kind, [count], "stable"))
        for kind, count in cases
    ]


def branch():
    """Round the fold, from the fast pulse to the slow one. The last release has no branches."""
    if not hasattr(je, "continue_branch"):
        return []
    je.check_stability(je.models.fitzhugh_nagumo(epsilon=0.0049))  # compiles
    _, single = timed(lambda: je.check_stability(je.models.fitzhugh_nagumo()), 2)
    found, seconds = timed(
        lambda: je.continue_branch(lambda own: je.models.fitzhugh_nagumo(epsilon=own), 0.005, (0.005, 0.02))
    )
    error = relative_error(found.events[0].parameter, 0.0103117704)
    return [
        row("the FitzHugh-Nagumo branch", seconds, error=error, allowed=1e-8),
        row("against one profile and its verdict", seconds / single, "times"),
    ]


ALL = {
    work.__name__: work
    for work in (
        *(scan, scan_in_jax, cores, sizes, stiff, frequencies, million),
        *(mapped_scan, gradient_in_xi, gradient_in_parameter, ensemble),
        *(command, designer, gradient, track, boundary, verdicts, waves, walls, fields, branch),
    )
}

if __name__ == "__main__":
    print(json.dumps(ALL[sys.argv[1]]()))
