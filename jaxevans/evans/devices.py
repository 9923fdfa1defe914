"""Large batches on an accelerator or on several devices: one compiled program, sharded along the batch."""

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ..support.progress import report
from ..support.tracing import padded
from .analytic import Values, join
from .batching import ACCELERATOR_BATCH, LARGE_BATCH, Chunk, in_chunks

MEMORY_SHARE = 0.25
MATRICES = 40
"""About this many complex N by N matrices are alive for each frequency, besides the powers of its variables."""


def wants_devices(count: int) -> bool:
    """Whether the batch is large enough to repay one program for the whole chain."""
    devices = jax.local_devices()
    return (len(devices) > 1 or devices[0].platform != "cpu") and count >= LARGE_BATCH * max(len(devices), 2)


def per_device(device: jax.Device, entries: int, terms: int) -> int:
    """Frequencies per call: what fits the cache of a CPU, or a share of an accelerator's memory."""
    if device.platform == "cpu":
        return LARGE_BATCH
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**30)
    fitting = MEMORY_SHARE * memory / (16 * (MATRICES * entries + 2 * terms))
    return int(np.clip(2 ** np.floor(np.log2(fitting)), LARGE_BATCH, ACCELERATOR_BATCH))


class Sharded:
    def __init__(self, chunk: Chunk, table_shape: tuple[int, ...]) -> None:
        devices, batch = jax.local_devices(), PartitionSpec("batch")
        self.size = len(devices) * per_device(devices[0], *table_shape[1:])
        mesh = Mesh(np.array(devices), ("batch",))
        self.program = jax.jit(
            jax.shard_map(
                lambda lam, xi: in_chunks(chunk, lam, xi), mesh=mesh, in_specs=batch, out_specs=batch, check_vma=False
            )
        )

    def __call__(self, lam: np.ndarray, xi: np.ndarray) -> Values:
        parts = []
        for index in padded(len(lam), self.size):
            report(f"{index[0]:,} of {len(lam):,} frequencies")
            parts.append(jax.device_get(self.program(lam[index], xi[index])))
        return join(parts).take(slice(len(lam)))
