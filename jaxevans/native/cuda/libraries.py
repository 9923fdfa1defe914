"""NVIDIA's two libraries, through ctypes: NVRTC, which compiles CUDA, and the driver, which loads what it compiled."""

import ctypes
import sys
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

DRIVER = "libcuda.so.1"
NVRTC_FOLDERS = {13: "nvidia/cu13/lib", 12: "nvidia/cuda_nvrtc/lib"}
"""Where pip puts it, for each major version of CUDA."""

FIRST_SOUND_NVRTC = (13, 1)
WITHOUT_FAULTY_PASS = ["-Xnvvm=-Xopt", "-Xnvvm=-disable-reuse-local-memory"]
"""Earlier versions have a pass that can give two arrays the same place on the stack while both are in use."""

# From cuda.h.
COMPUTE_CAPABILITY_MAJOR = 75
COMPUTE_CAPABILITY_MINOR = 76
MAX_DYNAMIC_SHARED_SIZE_BYTES = 8


class Unavailable(Exception):
    """The CUDA kernels cannot serve. Its message ends a sentence that says so with "because"."""


class Compiled(NamedTuple):
    code: bytes
    log: str


class Nvrtc:
    def __init__(self, library: ctypes.CDLL) -> None:
        self.library = library
        major, minor = c_int(), c_int()
        library.nvrtcVersion(byref(major), byref(minor))
        self.version = f"{major.value}.{minor.value}"
        self.own_options = WITHOUT_FAULTY_PASS if (major.value, minor.value) < FIRST_SOUND_NVRTC else []

    def compile(self, source: Path, options: list[str]) -> Compiled:
        options = [*options, *self.own_options]
        program = c_void_p()
        self.library.nvrtcCreateProgram(byref(program), source.read_bytes(), source.name.encode(), 0, None, None)
        try:
            encoded = (c_char_p * len(options))(*(option.encode() for option in options))
            error = self.library.nvrtcCompileProgram(program, len(options), encoded)
            log = self._result(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
            if error:
                raise Unavailable(f"NVRTC {self.version} could not compile {source.name} ({log.strip()[:500]})")
            return Compiled(self._result(program, "CUBIN"), log)
        finally:
            self.library.nvrtcDestroyProgram(byref(program))

    def _result(self, program: c_void_p, name: str) -> bytes:
        size = c_size_t()
        getattr(self.library, f"nvrtcGet{name}Size")(program, byref(size))
        result = ctypes.create_string_buffer(size.value)
        getattr(self.library, f"nvrtcGet{name}")(program, result)
        return result.raw


@cache
def nvrtc(newest: int = max(NVRTC_FOLDERS)) -> Nvrtc:
    """From pip, or else from the system. A driver cannot load the code of a later major version than its own."""
    for major in (major for major in NVRTC_FOLDERS if major <= newest):
        name = f"libnvrtc.so.{major}"
        installed = (Path(folder, NVRTC_FOLDERS[major], name) for folder in sys.path)
        file = next((file for file in installed if file.exists()), None)
        try:
            # NVRTC opens its second library by name alone, so that must be loaded already.
            for builtins in file.parent.glob("libnvrtc-builtins.so.*") if file else ():
                ctypes.CDLL(str(builtins))
            return Nvrtc(ctypes.CDLL(str(file or name)))
        except OSError:
            continue
    raise Unavailable(f"NVRTC, which compiles them, is not installed. Install jaxevans with its extra cuda{newest}")


class Driver:
    def __init__(self, library: ctypes.CDLL) -> None:
        self.library = library
        self._call("cuInit", 0)
        self.major_version = min(self._number("cuDriverGetVersion") // 1000, max(NVRTC_FOLDERS))
        if self.major_version < min(NVRTC_FOLDERS):
            raise Unavailable(f"NVIDIA's driver is for CUDA {self.major_version}, which is too old. Update it")
        self.launch = ctypes.cast(library.cuLaunchKernel, c_void_p).value
        """The address of that function."""
        self._codes: list[bytes] = []

    def _call(self, name: str, *arguments: Any) -> None:
        if error := getattr(self.library, name)(*arguments):
            text = c_char_p()
            self.library.cuGetErrorString(error, byref(text))
            raise Unavailable(f"{name} gave CUDA error {error} ({(text.value or b'unknown').decode()})")

    def _number(self, name: str, *arguments: Any) -> int:
        number = c_int()
        self._call(name, byref(number), *arguments)
        return number.value

    def architecture(self, ordinal: int) -> int:
        """Of the device with this number: 90 for sm_90."""
        device = self._number("cuDeviceGet", ordinal)
        major = self._number("cuDeviceGetAttribute", COMPUTE_CAPABILITY_MAJOR, device)
        minor = self._number("cuDeviceGetAttribute", COMPUTE_CAPABILITY_MINOR, device)
        return 10 * major + minor

    def load(self, code: bytes, shared_bytes: dict[str, int], ordinals: list[int]) -> list[int]:
        """The handles of the kernels with these names, each allowed so much shared memory on those devices."""
        self._codes.append(code)  # the driver may read it as late as the first launch
        library = c_void_p()
        self._call("cuLibraryLoadData", byref(library), code, None, None, 0, None, None, 0)
        handles = []
        for name, size in shared_bytes.items():
            kernel = c_void_p()
            self._call("cuLibraryGetKernel", byref(kernel), library, name.encode())
            for ordinal in ordinals:
                device = self._number("cuDeviceGet", ordinal)
                self._call("cuKernelSetAttribute", MAX_DYNAMIC_SHARED_SIZE_BYTES, size, kernel, device)
            handles.append(kernel.value or 0)
        return handles


@cache
def driver() -> Driver:
    try:
        return Driver(ctypes.CDLL(DRIVER))
    except OSError as error:
        raise Unavailable(f"NVIDIA's driver cannot be loaded ({error})") from error
