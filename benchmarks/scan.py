"""The frequency scan: 32 xi in [0.01, 1] times 256 lam on the edge of the unit half disc, beside the baselines."""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxevans as je

LAM, XI = je.Semicircle(1).boundary(256), np.linspace(0.01, 1, 32)[:, None]
RTOL = 1e-6


def timed(work, repeats=1):
    """The result and the best time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = jax.block_until_ready(work())
        times.append(time.perf_counter() - started)
    return result, min(times)


def scan(name, model, xi):
    D, setup = timed(lambda: je.Evans(model(), rtol=RTOL))
    _, first = timed(lambda: D(LAM, xi))
    values, warm = timed(lambda: D(LAM, xi), 10)
    reference = je.Evans(model(), rtol=1e-10)
    error, each = float(abs(values / reference(LAM, xi) - 1).max()), warm / values.size
    print(
        f"{name}: {each * 1e3:.3f} ms per frequency, error {error:.0e}; "
        f"set-up {setup:.1f} s, tables and compilation {first - warm:.1f} s"
    )
    return D, reference, each


def flop_rate(D, each):
    """Only the products and the Gram-Schmidt steps of the kernel are counted."""
    engine = D._core.engine
    table, k = engine.catalogue.tables[0], engine.layout.rank
    _, entries, terms = table.blocks[0][0].shape
    flops = table.plan.segments * (4 * entries * terms + 8 * entries * k + 8 * entries**0.5 * k * k)
    square = jax.numpy.ones((1500, 1500))
    peak = 2 * 1500**3 / timed(lambda: square @ square, 5)[1]
    print(f"  {flops / each / 1e9:.1f} GFlop/s: {flops / each / peak:.0%} of a matrix product's {peak / 1e9:.0f}")


def compare(D, reference, each, args):
    import baselines

    def sampled(count):
        rng = np.random.default_rng(0)
        return baselines.problem(D, reference, rng.choice(LAM, count), rng.choice(XI[:, 0], count))

    def show(name, seconds, error):
        print(f"  {name}: {seconds * 1e3:.0f} ms per frequency, error {error:.0e}, ratio {seconds / each:.0f}")

    for name, baseline, count in (("SciPy", baselines.with_scipy, 16), ("diffrax", baselines.with_diffrax, 128)):
        data = sampled(count)
        values, seconds = timed(baseline(data), 2)
        show(name, seconds / count, abs(values / data["truth"] - 1).max())
    if args.stablab:
        with tempfile.TemporaryDirectory() as folder:
            np.savez(Path(folder) / "problem.npz", **sampled(16))
            command = [
                args.stablab_python,
                Path(__file__).with_name("time_stablab.py"),
                args.stablab,
                f"{folder}/problem.npz",
            ]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        show("STABLAB", **json.loads(output.splitlines()[-1]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stablab", metavar="CHECKOUT", help="a checkout of stablab_python")
    parser.add_argument("--stablab-python", default="python", help="an interpreter with NumPy 1.13 and SciPy 1.0")
    parser.add_argument("--no-baselines", action="store_true")
    parser.add_argument("--gases", action="store_true", help="also the 2-D isentropic gas and the 3-D ideal gas")
    args = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.local_devices()}")
    D, reference, each = scan("parallel_mhd(0.8, 2.0)", lambda: je.models.parallel_mhd(0.8, 2.0), XI)
    flop_rate(D, each)
    if not args.no_baselines:
        compare(D, reference, each, args)
    if args.gases:
        scan("isentropic_gas(0.5)", lambda: je.models.isentropic_gas(0.5), XI)
        scan("ideal_gas(1/3, dim=3)", lambda: je.models.ideal_gas(1 / 3, dim=3), XI[..., None] * [0.6, 0.8])


if __name__ == "__main__":
    main()
