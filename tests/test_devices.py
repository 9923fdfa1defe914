"""No GPU is needed: programs are lowered for CUDA, and several CPU devices are simulated."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxevans as je
from jaxevans.linear import tables

pytestmark = pytest.mark.slow

SHARDED = """
import numpy as np, jaxevans as je
D, lam = je.Evans(je.models.burgers(dim=2)), je.Semicircle(0.5).boundary(1000)
sharded = D(lam, 0.3)
assert D._core.engine.sharded
np.testing.assert_allclose(sharded[::50], D(lam[::50], 0.3), rtol=1e-8)
"""


def test_sharded_and_unsharded_values_agree():
    assert (
        subprocess.run([sys.executable, "-c", SHARDED], env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}).returncode == 0
    )


def test_the_scan_its_derivative_and_the_tables_lower_for_cuda():
    D, lam = je.Evans(je.models.isentropic_gas(0.5), max_lam=1, max_xi=1), np.full(64, 0.5 + 0j)
    engine = D._core.engine
    D(lam, 0.5)
    programs = [
        (lambda lam, xi: jax.jvp(lambda lam: D(lam, xi), (lam,), (lam,)), (lam, lam.real)),
        (
            lambda c: tables.build(c, engine.layout.routes, engine.catalogue.tables[0].plan).blocks,
            (engine.coefficients,),
        ),
    ]
    for function, arguments in programs:
        leaves, structure = jax.tree.flatten(arguments)
        flat = jax.jit(lambda *leaves, f=function, s=structure: f(*jax.tree.unflatten(s, leaves)))
        text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
        assert not re.search("callback|lapack|geev", text)
