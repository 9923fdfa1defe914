// What every kernel is given, and a thread's own part of it. subspaces/cuda/arrays.py lists the same arrays in the same
// order, and says what they hold.
//
// The sizes that are fixed when the kernels are compiled are macros: ORDER, RANK, SPLIT, COMPONENTS and IS_REAL.
#pragma once

#include "complex.hpp"

constexpr int N = ORDER;
constexpr int K = RANK;
static_assert(0 < K && 2 * K <= N && N <= 16, "a list of pivots has four bits for each");

#if IS_REAL
using Coefficient = double;
#else
using Coefficient = Complex;
#endif

// A derivative is taken in lam, or in a component of xi: the first of those is LAM + 1. Or it is not taken.
constexpr int NO_DERIVATIVE = -1;
constexpr int LAM = 0;
constexpr int VARIABLES = 1 + COMPONENTS;

// `Status` in subspaces/values.py.
enum Status { OK = 0, BRANCH_POINT = 3, NO_SPLITTING = 4, TO_BE_CONTINUED = -1 };

using Size = long long;

// An array with a first axis of length 2 has a part for each half line.
struct Call {
  // The problem.
  const int* term_exponents;     // (terms, VARIABLES)
  const Complex* limits;         // (2, terms, N, N)
  const double* centre;          // (terms, N, N)
  const bool* is_adjoint;        // (2)
  const double* softenings;      // (2)
  const Complex* first_columns;  // (2, N, K)
  const Complex* first_duals;    // (2, K, N)

  // Its table.
  const Coefficient* coefficients;  // (segments, N, monomials, N)
  const int* exponents;             // (monomials, VARIABLES)
  const int* first_monomials;       // (powers + 1)
  const int* first_segments;        // (3)
  const int* powers;                // ()
  const double* to_variables;       // (VARIABLES, VARIABLES)
  const double* rho_unit;           // ()
  const double* lengths;            // (2)
  const Complex* into_table;        // (2, N)
  const Complex* out_of_table;      // (2, N)

  // The request, and the frequencies.
  const bool* is_projected;       // (2)
  const Complex* lam;             // (batch)
  const double* xi;               // (batch, COMPONENTS)
  const int* runs;                // (batch)
  const Complex* rho;             // (batch)
  const Complex* phase;           // (batch)
  const bool* is_left;            // (batch)
  const double* path_length;      // (batch)
  const Complex* path_phase;      // (batch)
  const double* nominal_weights;  // (batch, terms, 2)
  const double* nominal_rho;      // (batch)

  // The results.
  int* status;              // (2, batch)
  Complex* log_gaps;        // (2, batch)
  Complex* growth;          // (2, batch)
  Complex* overlap;         // (2, batch)
  double* log_volumes;      // (2, batch)
  Complex* mantissa;        // (batch)
  double* pair_log_volume;  // (batch)
  double* size;             // (batch)
  Complex* slopes;          // (2, derivatives, batch)
  Complex* rho_slopes;      // (2, batch)

  // Room for one slab of the batch. Neighbouring threads use neighbouring addresses.
  Coefficient* sheets;  // (sheet_count, families, segments, N, powers, N)
  Complex* projectors;  // (2, N, N, slab)
  Complex* bases;       // (2, N, K, slab)
  Complex* frames;      // (2, N, K, slab)
  Complex* record;      // (segments + 2, N + K, K, slab)
  Complex* in_bases;    // (2, N, K, slab)
  Complex* values;      // (2, slab)

  Size batch;
  Size slab;
  Size terms;
  Size sheet_count;
  Size derivatives;  // in so many of the VARIABLES

  // The slab of this launch. ../src/launch.cpp sets these.
  Size first;
  Size count;
};
static_assert(sizeof(Call) == 8 * CALL_WORDS, "arrays.py must list the same fields");

// A matrix in memory that is not the thread's own. Its entries lie `stride` apart.
template <int ROWS, int COLUMNS, typename Entry = Complex>
struct View {
  Entry* first;
  Size stride;

  DEVICE Entry& operator()(int i, int j) const { return first[(i * COLUMNS + j) * stride]; }
};

struct Thread {
  const Call& call;
  const int side = blockIdx.y;                                  // 0 for the left half line
  const Size place = Size(blockIdx.x) * THREADS + threadIdx.x;  // in the slab
  const Size index = call.first + place;                        // in the batch

  // A frequency that is not finite costs nothing, and its results are not written.
  DEVICE bool has_work() const { return place < call.count && isfinite(call.lam[index].re); }

  template <typename Number>
  DEVICE Number& of_half(Number* results) const {
    return results[side * call.batch + index];
  }

  DEVICE Complex& slope(int variable) const {
    return call.slopes[(side * call.derivatives + variable) * call.batch + index];
  }

  // One of the problem's matrices, on this half line.
  template <int ROWS, int COLUMNS>
  DEVICE View<ROWS, COLUMNS, const Complex> given(const Complex* matrices) const {
    return {matrices + side * ROWS * COLUMNS, 1};
  }

  // One of a stack of matrices in the room of the slab. By default, that of this half line.
  template <int ROWS, int COLUMNS>
  DEVICE View<ROWS, COLUMNS> stored(Complex* stack, int level) const {
    return {stack + level * ROWS * COLUMNS * call.slab + place, call.slab};
  }
  template <int ROWS, int COLUMNS>
  DEVICE View<ROWS, COLUMNS> stored(Complex* stack) const {
    return stored<ROWS, COLUMNS>(stack, side);
  }
};

// The thread's own part of the block's shared memory, from this entry on. It is far nearer than the stack.
// `shared_bytes` in build.py says how many entries each kernel may use.
template <int ROWS, int COLUMNS>
DEVICE View<ROWS, COLUMNS> scratch(int offset = 0) {
  return {reinterpret_cast<Complex*>(shared_memory) + offset * THREADS + threadIdx.x, THREADS};
}
