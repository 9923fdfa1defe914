"""The kernels inside a compiled program: they never call JAX, never deadlock, and stop for Ctrl-C."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.subspaces import callbacks

pytestmark = pytest.mark.usefixtures("instruction_sets")

LAM = je.Semicircle(1).boundary(1000) + 0.01
HANGING = 300
"""Seconds after which a process that takes a few is taken to hang."""


def test_a_callback_runs_no_jax(monkeypatch):
    fill = callbacks._fill
    calls = []
    intruders = set()

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name in ("bind", "device_put", "cache_miss", "apply_primitive"):
            intruders.add(frame.f_code.co_name)

    def watched(*arguments):
        calls.append(threading.current_thread())
        sys.setprofile(watch)
        threading.setprofile(watch)
        try:
            fill(*arguments)
        finally:
            sys.setprofile(None)
            threading.setprofile(None)

    monkeypatch.setattr(callbacks, "_fill", watched)
    D = je.Evans(je.models.burgers(1.1, -1.1, dim=2), method="tabulated")
    G = je.LinearEvans(lambda x, lam: jnp.array([[0, 1], [jnp.sqrt(lam + 1) - 2 / jnp.cosh(x) ** 2, 0]]), (-20, 20))
    for function, lam in ((lambda lam: D(lam, 0.3), LAM), (G, LAM[:4])):
        calls.clear()
        jax.block_until_ready(jax.jit(jax.value_and_grad(lambda lam, f=function: abs(f(lam)).sum()))(lam))
        assert calls
    assert not intruders


def test_loops_from_several_threads():
    D = je.Evans(je.models.burgers(dim=2))

    @jax.jit
    def looped(xi):
        _, values = lax.scan(lambda _, own: (None, D(LAM, own)), None, xi * jnp.array([1.0, 2.0]))
        return lax.while_loop(
            lambda state: state[0] < 2, lambda state: (state[0] + 1, state[1] + D(LAM, xi)), (0, values)
        )

    wave_numbers = np.linspace(0.1, 0.5, 12)
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda xi: np.asarray(looped(xi)[1]), wave_numbers, timeout=HANGING))
    for xi, result in zip(wave_numbers, results):
        assert_allclose(result, D(LAM, [[xi], [2 * xi]]) + 2 * D(LAM, xi), rtol=1e-7)


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True, timeout=HANGING
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


TWO_DEVICES = """
import jax, numpy as np, jaxevans as je
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
D, lam = je.Evans(je.models.burgers(dim=2)), je.Semicircle(1).boundary(1000)
mesh = Mesh(np.array(jax.devices()), ("lam",))
assert mesh.size == 2
f = lambda lam: D(lam, 0.3)
sharded = jax.device_put(lam, NamedSharding(mesh, P("lam")))
mapped = jax.shard_map(f, mesh=mesh, in_specs=P("lam"), out_specs=P("lam"), check_vma=False)
at_once = [jax.jit(f)(jax.device_put(lam, device)) for device in jax.devices()]
for values in (*at_once, jax.jit(f)(sharded), jax.jit(mapped)(sharded), jax.pmap(f)(lam.reshape(2, -1)).ravel()):
    np.testing.assert_allclose(values, f(lam), rtol=1e-7)
print("agree")
"""


def test_two_devices():
    assert "agree" in run(TWO_DEVICES, JAX_NUM_CPU_DEVICES="2")


INTERRUPTED = """
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits none
import jax, numpy as np, jaxevans as je
from jaxevans.subspaces import callbacks
D = je.Evans(je.models.burgers(dim=2), method="riccati")
lam = np.tile(je.Semicircle(1).boundary(1000), 400)
f = jax.jit(lambda lam: D(lam, 0.3))
by_groups, slabs = callbacks.by_groups, []
def counted(*arguments):
    slabs.append(None)
    if len(slabs) == 1:
        os.kill(os.getpid(), signal.SIGINT)
    return by_groups(*arguments)
callbacks.by_groups = counted
try:
    f(lam).block_until_ready()
except KeyboardInterrupt:
    np.testing.assert_allclose(f(lam[:5]), D(lam[:5], 0.3))
    print("slabs", len(slabs))
"""


def test_ctrl_c_stops_a_jitted_batch_in_its_first_slab_and_the_next_call_works():
    assert run(INTERRUPTED).split() == ["slabs", "2"]
