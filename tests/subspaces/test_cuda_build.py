"""The kernels as NVRTC compiles them, and their loader against a mock of NVIDIA's driver. Neither needs a GPU."""

import ctypes
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from jaxevans.native.cuda import build, libraries
from jaxevans.native.cuda.build import Sizes
from jaxevans.native.cuda.libraries import Unavailable
from jaxevans.subspaces.cuda import arrays

slow = pytest.mark.slow

SOURCES = ("values.cu", "slopes.cu")
SMALLEST = Sizes(order=2, rank=1, split=1, components=1, is_real=True)
MHD = Sizes(order=9, rank=4, split=5, components=1, is_real=True)
OTHER_SIZES = [
    Sizes(order, order // 2, split, components, is_real)
    for order in range(2, 10)
    for split, components, is_real in ((0, 0, False), (order // 2 + order % 2, 2, True))
]
SHARED_BYTES_OF_SM_80 = 163 * 1024


def skip_outside_ci(reason):
    assert not (os.environ.get("CI") and sys.platform == "linux"), reason
    pytest.skip(reason)


@pytest.fixture(scope="module")
def compiler():
    try:
        own = libraries.Nvrtc(libraries.nvrtc().library)
    except Unavailable as error:
        skip_outside_ci(str(error))
    if own.version >= "12.9":  # beside a driver it has a cache, and gives no log for what it finds there
        own.own_options = [*own.own_options, "--no-cache"]
    return own


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("sizes", "architecture"),
    [
        (MHD, 80),
        (MHD, 90),
        (MHD._replace(is_real=False, components=2), 90),
        *(pytest.param(sizes, architecture, marks=slow) for sizes in OTHER_SIZES for architecture in (80, 90)),
    ],
    ids=str,
)
def test_no_kernel_spills_up_to_order_9(compiler, source, sizes, architecture):
    log = build.compile_for_gpu(source, sizes, compiler, architecture).log
    spills = dict(re.findall(r"Function properties for (\w+)\n.*?(\d+) bytes spill stores", log))
    assert {name: int(spills[name]) for name in build.shared_bytes(source, sizes)} == dict.fromkeys(
        build.shared_bytes(source, sizes), 0
    )


@slow
@pytest.mark.parametrize("source", SOURCES)
def test_the_largest_kernels_compile_and_fit_in_shared_memory(compiler, source):
    sizes = Sizes(build.MAX_ORDER, build.MAX_ORDER // 2, 0, 2, False)
    assert build.compile_for_gpu(source, sizes, compiler, 80).code.startswith(b"\x7fELF")
    assert max(build.shared_bytes(source, sizes).values()) <= SHARED_BYTES_OF_SM_80


THREE_ARRAYS_AT_ONCE = r"""
#define EACH(i) _Pragma("unroll 1") for (int i = 0; i < 32; i++)
struct Doubles { double at[32]; };
struct Floats { float at[32]; };

__device__ __forceinline__ void fill(Doubles& first, const double* numbers, int shift) {
  Doubles short_lived;
  EACH(i) short_lived.at[i] = numbers[i];
  EACH(i) first.at[i] = short_lived.at[(i + shift) % 32];
}

__device__ __forceinline__ void combine(Doubles& second, const Doubles& first, const double* numbers, int shift) {
  Floats third;
  EACH(i) third.at[i] = numbers[32 + i];
  EACH(i) second.at[i] = first.at[(i + shift) % 32];
  EACH(i) second.at[i] *= third.at[(i + shift) % 32];
}

extern "C" __global__ void kernel(double* numbers, int shift) {
  Doubles first, second;
  fill(first, numbers, shift);
  combine(second, first, numbers, shift);
  EACH(i) numbers[i] = second.at[i];
}
"""


def test_arrays_that_are_in_use_at_once_do_not_share_the_stack(compiler, tmp_path):
    """Left to itself, NVRTC up to 13.0 puts the third array on top of the second."""
    source = tmp_path / "arrays.cu"
    source.write_text(THREE_ARRAYS_AT_ONCE)
    log = compiler.compile(source, ["--gpu-architecture=sm_90", "--ptxas-options=-v"]).log
    assert int(re.search(r"(\d+) bytes stack frame", log)[1]) >= 32 * (8 + 8 + 4)


def test_both_languages_list_the_same_arrays():
    call = re.search(r"struct Call \{(.*?)\};", (build.FOLDER / "call.hpp").read_text(), re.DOTALL)[1]
    groups = (arrays.ProblemArrays, arrays.TableArrays, arrays.FrequencyArrays, arrays.ResultArrays, arrays.Room)
    in_python = [name for group in (*groups, arrays.Counts) for name in group._fields]
    assert re.findall(r"^  [\w *]+ (\w+);", call, re.MULTILINE) == [*in_python, "first", "count"]


def test_code_is_kept_on_disk_and_a_damaged_file_is_replaced(compiler, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "setting", lambda _: str(tmp_path))
    code = build.for_gpu("slopes.cu", SMALLEST, compiler, 90)
    (file,) = (tmp_path / "kernels").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert build.for_gpu("slopes.cu", SMALLEST, compiler, 90) == code
    monkeypatch.setattr(build, "compile_for_gpu", None)
    assert build.for_gpu("slopes.cu", SMALLEST, compiler, 90) == code


def test_a_compiler_that_refuses_is_quoted(compiler):
    with pytest.raises(Unavailable, match=r"could not compile values\.cu .*gpu-architecture"):
        build.compile_for_gpu("values.cu", SMALLEST, compiler, 7)


MOCK_DRIVER = r"""
// Compiled against the real header, so a wrong signature or constant fails here.
#include <cuda.h>

#include <cstring>
#include <string>

static std::string calls;
static const int FIRST_HANDLE = 500;

extern "C" const char* recorded() { return calls.c_str(); }

CUresult cuInit(unsigned) { return CUDA_SUCCESS; }
CUresult cuDriverGetVersion(int* version) { return *version = 14020, CUDA_SUCCESS; }
CUresult cuGetErrorString(CUresult, const char** text) { return *text = "a mock error", CUDA_SUCCESS; }
CUresult cuDeviceGet(CUdevice* device, int ordinal) { return *device = FIRST_HANDLE + ordinal, CUDA_SUCCESS; }

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute name, CUdevice device) {
  if (device < FIRST_HANDLE) return CUDA_ERROR_INVALID_DEVICE;
  if (name == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) return *value = 8, CUDA_SUCCESS;
  if (name == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR) return *value = 6, CUDA_SUCCESS;
  return CUDA_ERROR_INVALID_VALUE;
}

CUresult cuLibraryLoadData(CUlibrary* library, const void* code, CUjit_option*, void**, unsigned options,
                           CUlibraryOption*, void**, unsigned library_options) {
  if (options || library_options || std::memcmp(code, "\177ELF", 4)) return CUDA_ERROR_INVALID_IMAGE;
  return *library = CUlibrary(code), CUDA_SUCCESS;
}

CUresult cuLibraryGetKernel(CUkernel* kernel, CUlibrary library, const char* name) {
  if (std::memcmp(library, "\177ELF", 4)) return CUDA_ERROR_INVALID_HANDLE;
  return *kernel = CUkernel(strdup(name)), CUDA_SUCCESS;
}

CUresult cuKernelSetAttribute(CUfunction_attribute name, int value, CUkernel kernel, CUdevice device) {
  if (name != CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES) return CUDA_ERROR_INVALID_VALUE;
  calls += (const char*)kernel + (" " + std::to_string(value) + " " + std::to_string(device - FIRST_HANDLE) + "\n");
  return CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, CUstream,
                        void**, void**) {
  return CUDA_ERROR_NOT_SUPPORTED;
}
"""


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    header = next((file for folder in sys.path for file in Path(folder).glob("nvidia/*/include/cuda.h")), None)
    if header is None:
        skip_outside_ci("cuda.h is not installed")
    library = tmp_path_factory.mktemp("driver") / "mock.so"
    command = ["c++", "-shared", "-fPIC", f"-I{header.parent}", "-x", "c++", "-", "-o", library]
    subprocess.run(command, input=MOCK_DRIVER, text=True, check=True)
    return libraries.Driver(ctypes.CDLL(str(library)))


def test_the_loader_speaks_the_drivers_language(compiler, driver):
    assert (driver.major_version, driver.architecture(1)) == (13, 86)
    code = build.for_gpu("slopes.cu", SMALLEST, compiler, 86)
    shared_bytes = build.shared_bytes("slopes.cu", SMALLEST)
    handles = driver.load(code, shared_bytes, [0, 2])
    assert [ctypes.string_at(handle).decode() for handle in handles] == list(shared_bytes)
    assert all(f".text.{name}\0".encode() in code for name in shared_bytes)
    driver.library.recorded.restype = ctypes.c_char_p
    expected = [f"{name} {size} {device}" for name, size in shared_bytes.items() for device in (0, 2)]
    assert driver.library.recorded().decode().splitlines() == expected


def test_an_error_of_the_driver_is_named(driver, monkeypatch):
    with pytest.raises(Unavailable, match=r"cuLibraryLoadData gave CUDA error 200 \(a mock error\)"):
        driver.load(b"no code", {}, [0])
    monkeypatch.setattr(libraries, "DRIVER", "libnothing.so.1")
    with pytest.raises(Unavailable, match="driver cannot be loaded"):
        libraries.driver.__wrapped__()
