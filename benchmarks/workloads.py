"""Whole studies, each in a fresh process without a compilation cache. Name some, or none for all."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np
from scan import LAM, XI, timed

import jaxevans as je


def mhd(u_plus, h1):
    return je.Evans(je.models.parallel_mhd(u_plus, h1))


def designer():
    print(je.find_zeros(je.Evans(je.models.designer(3.2836, 0.66)), je.Semicircle(4)).zeros.tolist())


def track():
    starts, compiled = [], []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(len(starts)) if event.endswith("backend_compile_duration") else None
    )

    def family(h1):
        starts.append(time.perf_counter())
        return mhd(0.6, h1)

    found = je.track_zero(family, np.linspace(2, 2.5, 50), 0.0017, xi=0.2)
    each = (time.perf_counter() - starts[5]) / 45
    print(f"complete: {found.complete}; {each:.2f} s a point; last compilation at point {max(compiled, default=0)}")


def boundary():
    found = je.stability_boundary(mhd, np.linspace(0.72, 0.84, 30), 1.2, 1e-4, xi=0.05)
    print(f"complete: {found.complete}; h1 from {found.parameters[0]:.7f} to {found.parameters[-1]:.7f}")


def verdict():
    print(je.check_stability(je.models.ideal_gas(1 / 3)).verdict)  # Mach 3


def second_run():
    command = [sys.executable, "-m", "jaxevans", "check", "parallel_mhd", "u_plus=0.6", "h1=2", "--xi", "0.2", "0.5"]
    with tempfile.TemporaryDirectory() as folder:
        for run in ("first", "second"):
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
            started = time.perf_counter()
            subprocess.run(
                [*command, "--radius", "1", "--plot", f"{folder}/shock.png"],
                env=environment,
                check=True,
                capture_output=True,
            )
            print(f"{run} run: {time.perf_counter() - started:.1f} s")


def derivative():
    D, lam = je.Evans(je.models.parallel_mhd(0.8, 2.0), rtol=1e-6), np.tile(LAM, (32, 1))
    value = timed(lambda: D(lam, XI), 2)[1]
    both = timed(lambda: jax.jvp(lambda lam: D(lam, XI), (lam,), (np.ones_like(lam),)), 2)[1]
    print(f"D with its derivative costs {both / value:.2f} times D")


def million():
    D = je.Evans(je.models.isentropic_gas(0.5), rtol=1e-6)
    D(LAM, XI)
    before, large, after = (
        timed(lambda n=n: D(np.resize(LAM, n), np.linspace(0.01, 1, n)))[1] for n in (10**5, 10**6, 10**5)
    )
    small = (before + after) / 2
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"1e5: {small:.1f} s; 1e6: {large:.1f} s, {large / small:.1f} times as long; peak memory {memory:.2f} GB")


def scaling():
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 4096))
    for dim in (1, 2, 3):
        D = je.Evans(je.models.ideal_gas(1 / 3, dim=dim), rtol=1e-6)
        for radius in (1, 10, 100, 1000) if dim == 1 else (1,):
            lam = radius * arc[:: 1 if radius < 100 else 8]
            seconds = timed(lambda D=D, lam=lam: D.log(lam), 2)[1] / lam.size
            print(f"ideal gas, N = {2 * dim + 3}, |lam| = {radius}: {seconds * 1e3:.3f} ms per frequency")


WORKLOADS = {
    work.__name__: work for work in (designer, track, boundary, verdict, second_run, derivative, million, scaling)
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        WORKLOADS[sys.argv[2]]()
    else:
        cold = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
        for name in sys.argv[1:] or WORKLOADS:
            seconds = timed(
                lambda name=name: subprocess.run([sys.executable, __file__, "--inside", name], env=cold, check=True)
            )[1]
            print(f"== {name}: {seconds:.1f} s in all")
