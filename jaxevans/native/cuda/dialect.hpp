// The few words of CUDA that the kernels use, and what stands in for them under a host compiler.
//
// One thread has one frequency on one half line, and talks to no other. So a loop on the host runs the same program.
// On a GPU nothing may be included from outside this folder, since NVRTC has no standard library.
#pragma once

constexpr int THREADS = 32;  // of a block

#ifdef __CUDACC__

#define DEVICE __device__ __forceinline__
// For a long function with many callers. Copies of it would take long to compile, and crowd the instruction cache.
#define DEVICE_NOT_INLINED __device__ __noinline__
#define KERNEL(name) extern "C" __global__ __launch_bounds__(THREADS, 1) void name(const __grid_constant__ Call call)
// An array stays in registers only if every loop over its entries is unrolled.
#define UNROLLED_FOR _Pragma("unroll") for
#define ROLLED_FOR _Pragma("unroll 1") for

extern __shared__ __align__(16) unsigned char shared_memory[];

// A hint to bring memory that the whole block will read into the nearest cache. Each thread asks for its share.
// The `prefetch` instruction does not achieve that on an H100, so one word of each sector is copied and never read.
DEVICE void warm_cache(const void* start, int bytes) {
#if __CUDA_ARCH__ >= 800
  constexpr int SECTOR_BYTES = 32;
  __shared__ int unread[THREADS];
  const unsigned target = __cvta_generic_to_shared(unread + threadIdx.x);
  ROLLED_FOR (int offset = threadIdx.x * SECTOR_BYTES; offset < bytes; offset += THREADS * SECTOR_BYTES)
    asm volatile("cp.async.ca.shared.global [%0], [%1], 4;" ::"r"(target), "l"((const char*)start + offset));
  asm volatile("cp.async.wait_all;");
#endif
}

#else

#include <cmath>
#include <vector>

using std::isfinite;

#define DEVICE inline
#define DEVICE_NOT_INLINED inline
#define UNROLLED_FOR for
#define ROLLED_FOR for

struct Coordinates {
  unsigned x, y;
};
static thread_local Coordinates gridDim, blockIdx, threadIdx;
static thread_local unsigned char* shared_memory;

// It reads the last byte, so that a sanitizer checks the range.
inline void warm_cache(const void* start, int bytes) {
  [[maybe_unused]] const char last = static_cast<const volatile char*>(start)[bytes - 1];
}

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
