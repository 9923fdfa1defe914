"""What XLA's own compiler makes of our programs for an H100. It needs the extra cuda13, but no GPU.

Nothing runs on a GPU here: these are counts of kernels and of bytes, and the CPU's time for compiling.
"""

import os
import re
import time
from types import SimpleNamespace

os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false"  # both would need a card

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import jaxevans as je
from jaxevans.native import _launch
from jaxevans.native.cuda import runtime
from jaxevans.subspaces import placement
from jaxevans.subspaces.xla import evaluation

# The figures are those of h100_sxm.txtpb, in the repository openxla/xla.
H100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 232448,
    "shared_memory_per_core": 233472,
    "threads_per_core_limit": 2048,
    "core_count": 132,
    "fpus_per_core": 128,
    "block_dim_limit_x": 2147483647,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 3352320000000,
    "l2_cache_size": 52428800,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84942979072,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "cuda_compute_capability": "{major: 9}",
}


def h100():
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    description = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "NVIDIA H100"'
    return topologies.get_topology_desc("h100", "cuda", target_config=description, topology="1x1x1").devices[0]


def count(name, backend, function, *arguments):
    sharding = jax.sharding.SingleDeviceSharding(h100())
    types = [jax.ShapeDtypeStruct(own.shape, own.dtype, sharding=sharding) for own in arguments]
    with placement.forced(backend):
        lowered = jax.jit(lambda *own: function(*own)).lower(*types)
    started = time.process_time()
    compiled = lowered.compile()
    seconds = time.process_time() - started
    text = compiled.as_text()
    kernels = len(re.findall(r" (?:fusion|custom-call)\(", text))
    gigabytes = compiled.memory_analysis().temp_size_in_bytes / 1e9
    print(f"| {name} | {kernels:,} | {text.count(' while(')} | {gigabytes:.2g} GB | {seconds:.2g} s |", flush=True)


def main():
    # The twin sizes its chunks by the default device, of whose memory JAX takes three quarters.
    card = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 0.75 * H100["device_memory_size"]})
    evaluation.has_accelerator = lambda: True
    evaluation.default_devices = lambda: (card,)
    jax.ffi.register_ffi_target(runtime.TARGET, _launch.ON_CUDA, platform="CUDA")

    shock = je.models.parallel_mhd(0.8, 2.0)
    by_riccati, by_tables = je.Evans(shock, rtol=1e-6), je.Evans(shock, rtol=1e-6, max_lam=1, max_xi=1)
    lam, xi = je.Semicircle(1).boundary(1024), np.linspace(0.01, 1, 1024)[:, None]

    def slope(lam, xi):
        return jax.jvp(lambda own: by_tables(own, xi), (lam,), (jnp.ones_like(lam),))

    def member(u_plus):
        return je.Evans(je.models.parallel_mhd(u_plus, 2.0), like=by_riccati)(lam, 0.2)

    print("| Program | Kernels | Loops | Temporaries | Compiling |\n|---|---|---|---|---|")
    count("the scan, by the CUDA kernels", "cuda", by_tables, lam, xi)
    count("the same, with its slope", "cuda", slope, lam, xi)
    count("the scan by the twin, with tables", "jax", by_tables, lam, xi)
    count("the same by Riccati steps", "jax", by_riccati, lam, xi)
    u_plus = np.linspace(0.79, 0.81, 1024)
    count("1,024 shocks at 1,024 frequencies, by the twin", "jax", jax.vmap(member), u_plus)


if __name__ == "__main__":
    main()
