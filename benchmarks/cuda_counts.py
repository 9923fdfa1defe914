"""What can be counted without a GPU: the operations in the programs that are lowered for CUDA, for the MHD shock."""

import os
import re
from collections import Counter

import jax
import numpy as np

import jaxevans as je

BATCH = 16


def count(name, function, *arguments):
    traced = jax.jit(function).trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    operations = Counter(re.findall(r"stablehlo\.(\w+)", text))
    del operations["constant"], operations["return"]
    # XLA for CUDA is not at hand, so its CPU compiler stands in for the number of fused kernels.
    kernels = len(re.findall(r" (?:fusion|dot)\(", traced.lower().compile().as_text()))
    print(f"| {name} | {operations.total():,} | {operations['while']} | {operations['custom_call']} | {kernels} |")


def main():
    os.environ["JAXEVANS_BACKEND"] = "jax"  # for the CPU's compiler too
    shock = je.models.parallel_mhd(0.8, 2.0)
    by_riccati, by_tables = je.Evans(shock, rtol=1e-6), je.Evans(shock, rtol=1e-6, max_lam=1, max_xi=1)
    lam, xi = je.Semicircle(1).boundary(BATCH), np.full(BATCH, 0.2)
    print("| Program | Operations | Loops | Custom calls | Kernels on a CPU |\n|---|---|---|---|---|")
    count("tables", by_tables, lam, xi)
    count("Riccati steps", by_riccati, lam, xi)
    count("the same, with the slope", lambda lam, xi: jax.jvp(lambda lam: by_riccati(lam, xi), (lam,), (lam,)), lam, xi)


if __name__ == "__main__":
    main()
