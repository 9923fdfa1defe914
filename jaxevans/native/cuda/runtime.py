"""Kernels in a program of JAX's. They are loaded here, and ../src/launch.cpp launches them.

A *platform* is "cuda" for a GPU, or "cpu" for the same kernels in a loop on the host.
"""

import ctypes
import tempfile
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import jax
import numpy as np

from ...support.settings import devices_of
from . import build
from .build import CALL_WORDS, Sizes
from .libraries import Nvrtc, Unavailable, driver, nvrtc

TARGET = "jaxevans_kernels"
"""The name of the custom call."""


class Pipeline(NamedTuple):
    """The kernels that one call launches."""

    sizes: Sizes
    with_slopes: bool

    @property
    def sources(self) -> list[str]:
        return ["values.cu", "slopes.cu"] if self.with_slopes else ["values.cu"]

    @property
    def name(self) -> str:
        """It is the same in every process, so a program that JAX has kept on disk finds its kernels."""
        return "_".join(str(int(number)) for number in (*self.sizes, self.with_slopes))


def launch(pipeline: Pipeline, inputs: Sequence[Any], outputs: Sequence[Any], sizes: Sequence[int]) -> Sequence[Any]:
    """These three make up a `Call`. The pipeline must have been loaded by the time that the program runs."""
    call = jax.ffi.ffi_call(TARGET, outputs, vmap_method="sequential")
    return call(*inputs, pipeline=pipeline.name, sizes=np.array(sizes, np.int64))


def load(pipeline: Pipeline, platform: str, only_first: int | None = None) -> None:
    """It raises `Unavailable` if anything is missing. To time each kernel, a benchmark loads `only_first` so many."""
    launcher = _launcher(platform)
    kernels: list[tuple[int, int]] = []
    for source in pipeline.sources:
        addresses = (_on_gpu if platform == "cuda" else _on_host)(source, pipeline.sizes)
        kernels += zip(addresses, build.shared_bytes(source, pipeline.sizes).values())
    launch = driver().launch if platform == "cuda" else launcher.LAUNCH_ON_HOST
    launcher.remember(f"{platform}/{pipeline.name}", launch, kernels[:only_first], CALL_WORDS)


def describe(platform: str) -> str:
    """What would compile the kernels, and for what. It raises `Unavailable` if anything is missing."""
    _launcher(platform)
    if platform == "cpu":
        return "compiled for a loop on the CPU"
    compiler, architecture = _toolchain()
    return f"compiled by NVRTC {compiler.version} for sm_{architecture}"


@cache
def _launcher(platform: str) -> Any:
    if not devices_of(platform):
        raise Unavailable(
            f"JAX has no {platform.upper()} device"
            + (". With an NVIDIA GPU, install jaxevans with its extra cuda13 or cuda12" if platform == "cuda" else "")
        )
    try:
        module = import_module(".._launch", __package__)
    except ImportError as error:
        raise Unavailable(f"their launcher is missing ({error}). Install jaxevans again with GCC or Clang") from error
    try:
        if platform == "cuda":
            jax.ffi.register_ffi_target(TARGET, module.ON_CUDA, platform="CUDA")
        else:
            jax.ffi.register_ffi_target(TARGET, module.ON_HOST, platform="cpu")
    except RuntimeError as error:
        raise Unavailable(f"this JAX refuses their launcher ({error}). Install jaxevans again") from error
    return module


def _ordinals() -> list[int]:
    """The driver's numbers for JAX's GPUs."""
    return [device.local_hardware_id for device in devices_of("cuda")]


def _toolchain() -> tuple[Nvrtc, int]:
    architectures = {driver().architecture(ordinal) for ordinal in _ordinals()}
    if len(architectures) > 1:
        raise Unavailable("the GPUs are of different kinds. Choose one kind with CUDA_VISIBLE_DEVICES")
    return nvrtc(driver().major_version), architectures.pop()


@cache
def _on_gpu(source: str, sizes: Sizes) -> list[int]:
    code = build.for_gpu(source, sizes, *_toolchain())
    return driver().load(code, build.shared_bytes(source, sizes), _ordinals())


@cache
def _on_host(source: str, sizes: Sizes) -> list[int]:
    code = build.for_host(source, sizes)
    # Libraries are told apart by their paths, and this one is never used again.
    with tempfile.NamedTemporaryFile(suffix=".so") as file:
        file.write(code)
        file.flush()
        try:
            library = ctypes.CDLL(file.name)
        except OSError as error:
            raise Unavailable(f"they cannot be loaded ({error})") from error
    return [ctypes.cast(library[name], ctypes.c_void_p).value or 0 for name in build.shared_bytes(source, sizes)]
