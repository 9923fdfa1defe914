"""The kernels are compiled on first use, for one set of sizes: by NVRTC for a GPU, or by a C++ compiler for the host.

The results are kept on disk, under a name that depends on everything that went into them.
"""

import hashlib
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ...support.cache import cache_folder
from ...support.files import atomically
from ...support.internals import setting
from ...support.progress import report
from .libraries import Compiled, Nvrtc, Unavailable

FOLDER = Path(__file__).parent
MAX_ORDER = 16
CALL_WORDS = 52
"""The number of fields of `Call` in call.hpp."""
BYTES_OF_AN_ENTRY = 32 * 16
"""An entry of the scratch is a complex number for each thread of a block."""
DIGEST_BYTES = hashlib.sha256().digest_size


class Sizes(NamedTuple):
    """What is fixed when the kernels are compiled."""

    order: int
    rank: int
    split: int
    components: int
    """Of xi."""
    is_real: bool
    """Whether the table's coefficients are."""

    def macros(self) -> list[str]:
        fields = self._asdict() | {"call_words": CALL_WORDS}
        return [f"-D{name.upper()}={int(value)}" for name, value in fields.items()]


def shared_bytes(source: str, sizes: Sizes) -> dict[str, int]:
    """The kernels of values.cu or slopes.cu, in the order of their launch, with the shared memory of a block."""
    square = sizes.order**2
    columns = sizes.order * sizes.rank
    entries = {
        "values.cu": {
            "split_modes": square,
            "continue_modes": square,
            "hop": columns,
            "fill_sheets": 0,
            "cross": columns,
            "pair": square,
        },
        "slopes.cu": {"pair_back": columns, "cross_back": columns, "hop_back": square},
    }
    return {name: count * BYTES_OF_AN_ENTRY for name, count in entries[source].items()}


@cache
def digest_of_sources() -> str:
    files = sorted([*FOLDER.glob("*.cu"), *FOLDER.glob("*.hpp")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def compile_for_gpu(source: str, sizes: Sizes, compiler: Nvrtc, architecture: int) -> Compiled:
    """Its log gives the registers, the stack and the spills of each kernel."""
    options = [f"--gpu-architecture=sm_{architecture}", "-std=c++17", "--ptxas-options=-v", f"-I{FOLDER}"]
    return compiler.compile(FOLDER / source, [*options, *sizes.macros()])


def for_gpu(source: str, sizes: Sizes, compiler: Nvrtc, architecture: int) -> bytes:
    """A cubin."""
    recipe = (source, sizes, compiler.version, compiler.own_options, architecture)
    return _kept(recipe, lambda: compile_for_gpu(source, sizes, compiler, architecture).code)


def for_host(source: str, sizes: Sizes) -> bytes:
    """A shared library. The environment's CXX and CXXFLAGS apply."""
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    flags = ["-std=c++17", "-O2", "-shared", "-fPIC", *shlex.split(os.environ.get("CXXFLAGS", ""))]
    command = [*compiler, *flags, *sizes.macros(), "-x", "c++", str(FOLDER / source)]

    def compiled() -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder, "kernels.so")
            try:
                subprocess.run([*command, "-o", library], check=True, capture_output=True, text=True)
            except OSError as error:
                raise Unavailable(f"there is no C++ compiler ({error}). Install one, or name it in CXX") from error
            except subprocess.CalledProcessError as error:
                cause = error.stderr.strip()[:500] or f"exit status {error.returncode}"
                raise Unavailable(f"{compiler[0]} could not compile {source} ({cause})") from error
            return library.read_bytes()

    return _kept((command, os.uname().machine), compiled)


def _kept(recipe: object, compiled: Callable[[], bytes]) -> bytes:
    """A file starts with the digest of its code. One that is damaged, or cannot be written, only costs time."""
    folder = setting("compilation_cache_dir") or cache_folder()
    name = hashlib.sha256(repr((digest_of_sources(), recipe)).encode()).hexdigest()
    file = Path(folder, "kernels", name) if folder and "://" not in str(folder) else None
    with suppress(OSError):
        content = file.read_bytes() if file else b""
        code = content[DIGEST_BYTES:]
        if content[:DIGEST_BYTES] == hashlib.sha256(code).digest():
            return code
    report("compiling the CUDA kernels")
    code = compiled()
    if file:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            with atomically(file) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
    return code
