// Ctrl-C for work that XLA runs on threads of its own. Python shows signals to its main thread alone, and that may be
// waiting for XLA. So SIGINT is counted here, on its way to Python's handler. subspaces/native/interrupts.py uses the
// counts.
#pragma once

#include <nanobind/nanobind.h>
#include <signal.h>

#include <atomic>

namespace interrupts {

inline std::atomic<unsigned> received = 0;
inline void (*python_handler)(int) = nullptr;

// The interpreter's lock guards these two.
inline bool main_thread_is_away = false;
inline unsigned received_when_it_left = 0;

inline void count_and_pass_on(int signal) {
  received++;
  python_handler(signal);
}

// Python puts its own handler back whenever a program sets one. Another library's handler is left alone.
inline void start_counting() {
  struct sigaction action;
  if (sigaction(SIGINT, nullptr, &action) != 0 || (action.sa_flags & SA_SIGINFO)) return;
  if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) return;
  if (!python_handler) python_handler = action.sa_handler;
  if (action.sa_handler != python_handler) return;
  action.sa_handler = count_and_pass_on;
  sigaction(SIGINT, &action, nullptr);
}

inline int note_return(void*) {
  main_thread_is_away = false;
  return 0;
}

// The count that the main thread is known to have seen. Python runs a pending call as soon as that thread is back.
inline unsigned seen() {
  start_counting();
  if (!main_thread_is_away) {
    received_when_it_left = received;
    main_thread_is_away = Py_AddPendingCall(note_return, nullptr) == 0;
  }
  return received_when_it_left;
}

}  // namespace interrupts
