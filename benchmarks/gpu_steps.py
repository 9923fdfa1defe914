"""The steps of gpu.py. `gpu_steps.py NAME` runs one, and prints each row as a line of JSON as soon as it is known.

JAXEVANS_BACKEND must be cuda, or cuda_on_host for a rehearsal at a small size.
"""

import json
import os
import sys
from functools import partial

import baselines
import jax
import jax.numpy as jnp
import numpy as np
from workloads import SCAN_RTOL, contour, timed

import jaxevans as je
from jaxevans.cli.info import describe_installation
from jaxevans.native.cuda import build, runtime
from jaxevans.subspaces import placement
from jaxevans.subspaces.backends import NATIVE
from jaxevans.subspaces.cuda import program, trust
from jaxevans.subspaces.cuda.preparation import scan_of
from jaxevans.subspaces.values import Request
from jaxevans.support.workers import cores

import systems

IS_REHEARSAL = os.environ.get("JAXEVANS_BACKEND") == "cuda_on_host"
ROWS_OF_XI = (1, 2) if IS_REHEARSAL else (4, 39, 391, 3907)
"""Each has the 256 values of lam of the contour."""
RAGGED = 77 if IS_REHEARSAL else 10_007
DIFFRAX_BATCH = 2 if IS_REHEARSAL else 4096
REPEATS = 1 if IS_REHEARSAL else 5


def say(name, value, unit="s", frequencies=None):
    """No figure counts if the other back ends have served in the kernels' place."""
    if trust.failures:
        sys.exit(f"The kernels are not used, because {trust.failures[-1]}.")
    print(json.dumps({"name": name, "value": float(value), "unit": unit, "frequencies": frequencies}), flush=True)


def say_error(name, values, expected, allowed, least_size=0.0):
    error = np.max(abs(values - expected) / np.maximum(abs(expected), least_size))
    say(name, error, "", np.size(values))
    if not error <= allowed:
        sys.exit(f"{name}: {error:.1e} is above {allowed:.0e}.")


def on_cpu(function, *arguments):
    with placement.forced("native"):
        return function(*arguments)


def mhd():
    return je.Evans(je.models.parallel_mhd(0.8, 2.0), rtol=SCAN_RTOL, method="tabulated", max_lam=1, max_xi=1)


def grid(rows):
    return contour(), np.linspace(1, 0.01, rows)[:, None]


def ragged():
    """Runs of xi of any length, in a batch that fills no block."""
    rng = np.random.default_rng(0)
    return rng.choice(contour(), RAGGED), rng.uniform(0.01, 1, RAGGED)[np.cumsum(rng.random(RAGGED) < 0.02) - 1]


def slope_in_lam(D, lam, xi):
    return jax.jvp(lambda own: D(own, xi), (lam,), (jnp.ones_like(lam),))[1]


def slope_in_xi(D, lam, xi):
    return jax.jvp(lambda own: D(lam, own), (xi,), (xi,))[1]


def launch():
    """Versions, and what the first scan of a size costs."""
    print(describe_installation(), flush=True)
    D, frequencies = mhd(), grid(ROWS_OF_XI[0])
    on_cpu(D, *frequencies)
    say("the first scan, compiling included", timed(lambda: D(*frequencies))[1])
    on_cpu(slope_in_lam, D, *frequencies)
    say("the first slopes after that", timed(lambda: slope_in_lam(D, *frequencies))[1])


def agreement():
    """With the CPU to rtol/100, and with a second run to the last bit.

    A slope may vanish, so its difference is relative to |D| where that is larger.
    """

    def pulse(x, lam):
        return jnp.array([[0, 1], [1 + lam - 6 / jnp.cosh(x) ** 2, 0]])

    options = {"rtol": SCAN_RTOL, "method": "tabulated"}
    lam, xi = ragged()
    problems = {
        "MHD": (mhd(), xi),
        "a LinearEvans": (je.LinearEvans(pulse, (-16, 16), **options), None),
        "a user's 3-D MHD": (je.Evans(systems.mhd_in_three_dimensions(), **options), xi[:, None] * [0.6, 0.8]),
    }
    for name, (D, own_xi) in problems.items():
        functions = {"values": D, "slopes in lam": partial(slope_in_lam, D)}
        # In three dimensions, slopes in xi need a table in both of its components, which takes long to build.
        functions |= {"slopes in xi": partial(slope_in_xi, D), "values under jit": jax.jit(D)} if name == "MHD" else {}
        frequencies = (lam + 0.01, 0.0) if own_xi is None else (lam, own_xi)
        sizes = abs(on_cpu(D, *frequencies))
        for what, function in functions.items():
            found = function(*frequencies)
            expected = on_cpu(D if "values" in what else function, *frequencies)
            say_error(f"{name}, {what}: difference from the CPU", found, expected, SCAN_RTOL / 100, sizes)
            if np.array_equal(found, expected) or not np.array_equal(found, function(*frequencies)):
                sys.exit(f"{name}, {what}: the kernels did not serve, or a second run differs.")


def speed():
    """Warm. A whole call starts from NumPy's arrays, and ends with one of JAX's."""
    D = mhd()
    if IS_REHEARSAL:
        os.environ["JAXEVANS_DEVICE_BATCH"] = "500"  # so that the largest call is one program
    for rows in ROWS_OF_XI:
        frequencies = grid(rows)
        count = rows * len(contour())
        expected, seconds = timed(partial(on_cpu, D, *frequencies), 2)
        say("the CPU, a frequency", seconds / count, frequencies=count)
        values, seconds = timed(partial(D, *frequencies), 1 + REPEATS)
        say("the whole call, a frequency", seconds / count, frequencies=count)
        say_error("its difference from the CPU", values, expected, SCAN_RTOL / 100)
    say("the CPU's threads", cores(), "")
    lam, xi = (array.ravel() for array in np.broadcast_arrays(*frequencies))
    on_device = jax.device_put((lam, xi))
    for name, function in {"values": D, "slopes": partial(slope_in_lam, D)}.items():
        seconds = timed(partial(jax.jit(function), *on_device), 1 + REPEATS)[1]
        say(f"{name} under jit, a frequency", seconds / count, frequencies=count)
    for with_slopes in (False, True):
        each_kernel(D, lam, xi, with_slopes)


def each_kernel(D, lam, xi, with_slopes):
    """One program runs with more and more of its kernels. The time of each is what it adds."""
    solver = D.core.solver
    scan = scan_of(solver.line, solver.tables.for_declared_range(NATIVE).crossings)
    request = Request(slope=with_slopes, sensitive=False)
    compute = partial(program.traced, request=request, derivatives=int(with_slopes), room_bytes=placement.cuda_room())
    work = partial(jax.jit(compute), *jax.device_put((scan, lam, xi[:, None])))
    pipeline = runtime.Pipeline(scan.sizes, with_slopes)
    names = [name for source in pipeline.sources for name in build.shared_bytes(source, scan.sizes)]
    totals = []
    for count in range(len(names) + 1):
        runtime.load(pipeline, placement.cuda_platform(), only_first=count)
        totals.append(timed(work, 1 + REPEATS)[1])
    what = "slope" if with_slopes else "value"
    say(f"the rest of the program of a {what}", totals[0], frequencies=len(lam))
    for name, seconds in zip(names, np.diff(totals)):
        say(f"{name}, for a {what}", seconds, frequencies=len(lam))
    say(f"all kernels of a {what}", totals[-1] - totals[0], frequencies=len(lam))


def twin():
    D, frequencies = mhd(), grid(ROWS_OF_XI[-1])
    expected = on_cpu(D, *frequencies)
    with placement.forced("jax"):
        say("the twin's first scan, compiling included", timed(partial(D, *frequencies))[1], frequencies=expected.size)
        values, seconds = timed(partial(D, *frequencies), 2)
    say("the twin, a frequency", seconds / values.size, frequencies=values.size)
    say_error("the twin's difference from the CPU", values, expected, SCAN_RTOL)


def with_diffrax():
    data = on_cpu(baselines.problem, DIFFRAX_BATCH)
    values, seconds = timed(baselines.with_diffrax(data), 2)
    say("vmap of diffrax, a frequency", seconds / DIFFRAX_BATCH, frequencies=DIFFRAX_BATCH)
    say_error("its error", values, data["truth"], 10 * SCAN_RTOL)


def ragged_slopes():
    """Every kernel runs."""
    D = mhd()
    lam, xi = (array[:300] for array in ragged())
    lam[:5] = -1e-3 + 1j * np.linspace(0.3, 0.9, 5)
    expected, sizes = on_cpu(slope_in_xi, D, lam, xi), abs(on_cpu(D, lam, xi))
    say_error("difference from the CPU", slope_in_xi(D, lam, xi), expected, SCAN_RTOL / 100, sizes)


def one_scan():
    values = mhd()(*grid(ROWS_OF_XI[-2]))
    say("finite values", np.isfinite(values).sum(), "", values.size)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
