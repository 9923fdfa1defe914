// The few words of CUDA that the kernels use, and what stands in for them under a host compiler.
//
// One thread has one frequency on one half line, and talks to no other. So a loop on the host runs the same program.
// On a GPU nothing may be included from outside this folder, since NVRTC has no standard library.
#pragma once

constexpr int THREADS = 32;  // of a block

#ifdef __CUDACC__

#define DEVICE __device__ __forceinline__
#define KERNEL(name) extern "C" __global__ __launch_bounds__(THREADS, 1) void name(const __grid_constant__ Call call)
// An array stays in registers only if every loop over its entries is unrolled.
#define UNROLLED_FOR _Pragma("unroll") for
#define ROLLED_FOR _Pragma("unroll 1") for

extern __shared__ __align__(16) unsigned char shared_memory[];

#else

#include <cmath>
#include <vector>

using std::isfinite;

#define DEVICE inline
#define UNROLLED_FOR for
#define ROLLED_FOR for

struct Coordinates {
  unsigned x, y;
};
static thread_local Coordinates gridDim, blockIdx, threadIdx;
static thread_local unsigned char* shared_memory;

// Each block gets shared memory of the exact size, full of NaN, so a test sees any use of what was not written.
template <typename Work>
void run_grid(unsigned width, unsigned height, unsigned shared_bytes, Work work) {
  gridDim = {width, height};
  for (blockIdx.y = 0; blockIdx.y < height; blockIdx.y++)
    for (blockIdx.x = 0; blockIdx.x < width; blockIdx.x++) {
      std::vector<unsigned char> memory(shared_bytes, 0xff);
      shared_memory = memory.data();
      for (threadIdx.x = 0; threadIdx.x < THREADS; threadIdx.x++) work();
    }
}

// `launch_on_host` in ../src/launch.cpp calls these.
#define KERNEL(name)                                                                               \
  static void name##_thread(const Call& call);                                                     \
  extern "C" void name(const Call* call, unsigned width, unsigned height, unsigned shared_bytes) { \
    run_grid(width, height, shared_bytes, [&] { name##_thread(*call); });                          \
  }                                                                                                \
  static void name##_thread(const Call& call)

#endif
