// The threads that share the tasks of a call. They sleep between calls, since starting one outlasts a small batch.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>

#include "batch.hpp"

// One for the process. Calls from several threads share its helpers.
class Pool {
 public:
  // Run `work` on this thread, and on up to `helpers` more if they wake before it is over. It must not throw.
  static void run(size_t helpers, const std::function<void()>& work) {
    if (!helpers) return work();
    static Pool& pool = *new Pool;  // never destroyed, because its threads outlive the program's end
    Job job{work};
    pool.invite(job, helpers);
    work();
    pool.finish(job);
  }

 private:
  struct Job {
    const std::function<void()>& work;
    std::atomic<size_t> running = 0;
  };

  std::mutex mutex;
  std::condition_variable has_invitation;
  std::condition_variable has_finished;
  std::deque<Job*> invitations;
  std::atomic<size_t> posts = 0;  // of invitations, so far
  size_t idle = 0;

  // Waking from sleep takes as long as a small kernel. So a thread first watches for about as long as Python
  // works between two kernels, without the lock.
  template <typename Condition>
  static void watch(std::unique_lock<std::mutex>& lock, Condition condition) {
    lock.unlock();
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(2);
    while (!condition() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
    lock.lock();
  }

  void invite(Job& job, size_t helpers) {
    const std::lock_guard<std::mutex> lock(mutex);
    invitations.insert(invitations.end(), helpers, &job);
    try {
      for (; idle < invitations.size(); idle++) std::thread(&Pool::serve, this).detach();
    } catch (const std::exception&) {
      // The system allows no more threads, so those that exist do all the work.
    }
    posts++;
    has_invitation.notify_all();
  }

  void finish(Job& job) {
    std::unique_lock<std::mutex> lock(mutex);
    invitations.erase(std::remove(invitations.begin(), invitations.end(), &job), invitations.end());
    if (job.running) watch(lock, [&] { return !job.running; });
    has_finished.wait(lock, [&] { return !job.running; });
  }

  void serve() {
    std::unique_lock<std::mutex> lock(mutex);
    while (true) {
      if (invitations.empty()) watch(lock, [&, seen = posts.load()] { return posts != seen; });
      has_invitation.wait(lock, [&] { return !invitations.empty(); });
      Job& job = *invitations.front();
      invitations.pop_front();
      idle--;
      job.running++;
      lock.unlock();
      job.work();
      lock.lock();
      idle++;
      job.running--;
      has_finished.notify_all();
    }
  }
};

// The threads of one call. The first exception in any of them stops the others, and is thrown to the caller.
class Team {
 public:
  const size_t threads;

  // `check_signals` runs on the calling thread only, and throws if the user has interrupted.
  Team(int threads, std::function<void()> check_signals) : threads(threads), check_signals(std::move(check_signals)) {}

  // Long loops call this. It throws if the work is to stop.
  void poll() {
    if (stopped) throw Stopped();
    if (std::this_thread::get_id() != caller || Clock::now() < next_check) return;
    check_signals();
    next_check = Clock::now() + PAUSE;
  }

  // Each thread calls `make_worker()` once, and hands the numbers of tasks to the function that it returns.
  // A thread takes up to `run` neighbouring tasks at a time.
  template <typename MakeWorker>
  void share(size_t tasks, size_t run, MakeWorker make_worker) {
    run = std::clamp<size_t>(tasks / (4 * threads), 1, run);
    std::atomic<size_t> next = 0;
    Pool::run(std::clamp<size_t>(tasks, 1, threads) - 1, [&] {
      try {
        auto worker = make_worker();
        for (size_t start = next.fetch_add(run); start < tasks; start = next.fetch_add(run))
          for (size_t task = start; task < std::min(start + run, tasks); task++) {
            poll();
            worker(task);
          }
      } catch (...) {
        fail(std::current_exception());
      }
    });
    if (failure) std::rethrow_exception(failure);
  }

  template <typename Worker>
  void for_each(size_t tasks, Worker worker) {
    share(tasks, 1, [&] { return worker; });
  }

  template <typename Worker>
  void for_each_group(size_t batch, Worker worker) {
    share(Group::groups_in(batch), 8, [&] { return [&](size_t group) { worker(Group::number(group, batch)); }; });
  }

 private:
  using Clock = std::chrono::steady_clock;
  struct Stopped {};
  static constexpr std::chrono::milliseconds PAUSE{50};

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
