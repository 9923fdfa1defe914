// A batch of frequencies: how it is cut into groups of lanes, and how the groups are shared among threads.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>

#include "matrix.hpp"

// Neighbouring frequencies of a batch. Lanes past `count` repeat the last one, and are never stored.
struct Group {
  size_t first;
  int count;

  size_t index(int lane) const { return first + std::min(lane, count - 1); }
  Group shifted(size_t offset) const { return {first + offset, count}; }

  // From an array of shape (batch, rows, columns).
  Matrix load(const Scalar* array, int rows, int columns) const {
    Matrix result(rows, columns);
    const int size = result.size();
    for (int lane = 0; lane < LANES; lane++) {
      const Scalar* own = array + index(lane) * size;
      for (int entry = 0; entry < size; entry++) {
        result[entry].re[lane] = own[entry].real();
        result[entry].im[lane] = own[entry].imag();
      }
    }
    return result;
  }

  Complex load(const Scalar* array) const { return load(array, 1, 1)[0]; }

  void store(const Matrix& values, Scalar* array) const {
    const int size = values.size();
    for (int lane = 0; lane < count; lane++) {
      Scalar* own = array + index(lane) * size;
      for (int entry = 0; entry < size; entry++) own[entry] = {values[entry].re[lane], values[entry].im[lane]};
    }
  }

  void store(Complex values, Scalar* array) const {
    for (int lane = 0; lane < count; lane++) array[index(lane)] = {values.re[lane], values.im[lane]};
  }

  void store(Real values, double* array) const {
    for (int lane = 0; lane < count; lane++) array[index(lane)] = values[lane];
  }

  void store(Mask values, bool* array) const {
    for (int lane = 0; lane < count; lane++) array[index(lane)] = values[lane] != 0;
  }
};

// The threads of one call. The first exception in any of them stops the others, and is thrown to the caller.
class Team {
 public:
  // `check_signals` runs on the calling thread only, and throws if the user has interrupted.
  Team(int threads, std::function<void()> check_signals) : threads(threads), check_signals(std::move(check_signals)) {}

  // Long loops call this. It throws if the work is to stop.
  void poll() {
    if (stopped) throw Stopped();
    if (std::this_thread::get_id() != caller || Clock::now() < next_check) return;
    check_signals();
    next_check = Clock::now() + PAUSE;
  }

  // Each thread calls `make_worker()` once, and hands groups to the function that it returns.
  // A thread takes up to `run` neighbouring groups at a time.
  template <typename MakeWorker>
  void share(size_t batch, size_t run, MakeWorker make_worker) {
    const size_t groups = (batch + LANES - 1) / LANES;
    run = std::clamp<size_t>(groups / (2 * size_t(threads)), 1, run);
    std::atomic<size_t> next = 0;
    auto work = [&] {
      try {
        auto worker = make_worker();
        for (size_t start = next.fetch_add(run); start < groups; start = next.fetch_add(run))
          for (size_t group = start; group < std::min(start + run, groups); group++) {
            poll();
            worker(Group{group * LANES, int(std::min<size_t>(LANES, batch - group * LANES))});
          }
      } catch (...) {
        fail(std::current_exception());
      }
    };
    std::vector<std::thread> helpers;
    const size_t wanted = std::min<size_t>(threads, groups);
    helpers.reserve(wanted);
    try {
      while (helpers.size() + 1 < wanted) helpers.emplace_back(work);
    } catch (const std::system_error&) {
      // The system allows no more threads, so those that have started do all the work.
    }
    work();
    for (std::thread& helper : helpers) helper.join();
    if (failure) std::rethrow_exception(failure);
  }

  template <typename Worker>
  void for_each_group(size_t batch, Worker worker) {
    share(batch, 1, [&] { return worker; });
  }

 private:
  using Clock = std::chrono::steady_clock;
  struct Stopped {};
  static constexpr std::chrono::milliseconds PAUSE{50};

  const int threads;
  const std::function<void()> check_signals;
  const std::thread::id caller = std::this_thread::get_id();
  Clock::time_point next_check = Clock::now() + PAUSE;
  std::atomic<bool> stopped = false;
  std::mutex mutex;
  std::exception_ptr failure;

  void fail(std::exception_ptr error) {
    const std::lock_guard<std::mutex> lock(mutex);
    if (!failure) failure = error;
    stopped = true;
  }
};
