// The one XLA handler that launches every CUDA kernel. It needs no header or library of CUDA, since Python hands it the
// driver's function. native/cuda/runtime.py is its other half.
//
// A *pipeline* is a list of kernels. They all take the same `Call` (../cuda/call.hpp), and run in turn on one slab of
// the batch after another, so that the room that they need does not grow with the batch.
#include <nanobind/nanobind.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <mutex>
#include <optional>

#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;
namespace nb = nanobind;

namespace {

constexpr unsigned THREADS = 32;  // of a block, as in ../cuda/dialect.hpp
constexpr unsigned HALF_LINES = 2;

// The signature of cuLaunchKernel.
using Launch = int (*)(void* kernel, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x,
                       unsigned block_y, unsigned block_z, unsigned shared_bytes, void* stream, void** parameters,
                       void** extra);

// The same for kernels from a host compiler.
int launch_on_host(void* kernel, unsigned grid_x, unsigned grid_y, unsigned, unsigned, unsigned, unsigned,
                   unsigned shared_bytes, void*, void** parameters, void**) {
  reinterpret_cast<void (*)(void*, unsigned, unsigned, unsigned)>(kernel)(parameters[0], grid_x, grid_y, shared_bytes);
  return 0;
}

struct Pipeline {
  uintptr_t launch;
  std::vector<std::pair<uintptr_t, unsigned>> kernels;  // each with its bytes of shared memory
  size_t call_words;
};

// Each is known by its platform, a slash and its name.
std::mutex pipelines_mutex;
std::map<std::string, Pipeline> pipelines;

std::optional<Pipeline> find_pipeline(const std::string& name) {
  const std::lock_guard<std::mutex> lock(pipelines_mutex);
  const auto found = pipelines.find(name);
  return found == pipelines.end() ? std::nullopt : std::optional<Pipeline>(found->second);
}

using Sizes = ffi::Span<const int64_t>;  // the first two are those of the batch and of a slab

ffi::Error run_pipeline(void* stream, const std::vector<void*>& arrays, const std::string& name, Sizes sizes) {
  const std::optional<Pipeline> pipeline = find_pipeline(name);
  if (!pipeline) return ffi::Error::Internal("jaxevans: this process has not loaded the kernels " + name);

  std::vector<int64_t> call;
  for (void* array : arrays) call.push_back(reinterpret_cast<intptr_t>(array));
  call.insert(call.end(), sizes.begin(), sizes.end());
  call.resize(call.size() + 2);
  if (call.size() != pipeline->call_words || sizes.size() < 2 || sizes[1] < 1)
    return ffi::Error::InvalidArgument("jaxevans: the kernels were called with the wrong arrays");

  const int64_t batch = sizes[0];
  const int64_t slab = sizes[1];
  const auto launch = reinterpret_cast<Launch>(pipeline->launch);
  void* parameters[] = {call.data()};  // a launch copies them
  for (int64_t first = 0; first < batch; first += slab) {
    const int64_t count = std::min(slab, batch - first);
    call[call.size() - 2] = first;
    call[call.size() - 1] = count;
    const unsigned blocks = (count + THREADS - 1) / THREADS;
    for (const auto& [kernel, shared_bytes] : pipeline->kernels) {
      const int error = launch(reinterpret_cast<void*>(kernel), blocks, HALF_LINES, 1, THREADS, 1, 1, shared_bytes,
                               stream, parameters, nullptr);
      if (error)
        return ffi::Error::Internal("jaxevans: a kernel could not be launched (CUDA error " + std::to_string(error) +
                                    "). JAXEVANS_BACKEND=native does without the kernels.");
    }
  }
  return ffi::Error::Success();
}

std::vector<ffi::AnyBuffer> buffers_of(ffi::RemainingArgs inputs, ffi::RemainingRets outputs) {
  std::vector<ffi::AnyBuffer> buffers;
  for (size_t i = 0; i < inputs.size(); i++) buffers.push_back(*inputs.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < outputs.size(); i++) buffers.push_back(**outputs.get<ffi::AnyBuffer>(i));
  return buffers;
}

ffi::Error run_on_cuda(void* stream, ffi::RemainingArgs inputs, ffi::RemainingRets outputs, std::string_view name,
                       Sizes sizes) {
  std::vector<void*> arrays;
  for (const ffi::AnyBuffer& buffer : buffers_of(inputs, outputs)) arrays.push_back(buffer.untyped_data());
  return run_pipeline(stream, arrays, "cuda/" + std::string(name), sizes);
}

// XLA cuts its arrays out of one allocation, where a sanitizer could not see their ends. So the kernels get copies.
// Those of the outputs start full of NaN.
ffi::Error run_on_host(ffi::RemainingArgs inputs, ffi::RemainingRets outputs, std::string_view name, Sizes sizes) {
  const std::vector<ffi::AnyBuffer> buffers = buffers_of(inputs, outputs);
  std::vector<std::vector<unsigned char>> copies(buffers.size());
  std::vector<void*> arrays;
  for (size_t i = 0; i < buffers.size(); i++) {
    copies[i].assign(buffers[i].size_bytes(), 0xff);
    if (i < inputs.size())
      std::copy_n(static_cast<unsigned char*>(buffers[i].untyped_data()), copies[i].size(), copies[i].data());
    arrays.push_back(copies[i].data());
  }
  const ffi::Error error = run_pipeline(nullptr, arrays, "cpu/" + std::string(name), sizes);
  for (size_t i = inputs.size(); i < buffers.size(); i++)
    std::copy(copies[i].begin(), copies[i].end(), static_cast<unsigned char*>(buffers[i].untyped_data()));
  return error;
}

#define OPERANDS RemainingArgs().RemainingRets().Attr<std::string_view>("pipeline").Attr<Sizes>("sizes")
XLA_FFI_DEFINE_HANDLER(ON_CUDA, run_on_cuda, ffi::Ffi::Bind().Ctx<ffi::PlatformStream<void*>>().OPERANDS);
XLA_FFI_DEFINE_HANDLER(ON_HOST, run_on_host, ffi::Ffi::Bind().OPERANDS);

}  // namespace

NB_MODULE(_launch, module) {
  module.attr("ON_CUDA") = nb::capsule(reinterpret_cast<void*>(ON_CUDA));
  module.attr("ON_HOST") = nb::capsule(reinterpret_cast<void*>(ON_HOST));
  module.attr("LAUNCH_ON_HOST") = reinterpret_cast<uintptr_t>(&launch_on_host);
  module.def("remember", [](const std::string& name, uintptr_t launch,
                            const std::vector<std::pair<uintptr_t, unsigned>>& kernels, size_t call_words) {
    const std::lock_guard<std::mutex> lock(pipelines_mutex);
    pipelines[name] = {launch, kernels, call_words};
  });
}
