// Small matrices of fixed sizes. Products overwrite the start of the thread's scratch.
#pragma once

#include "call.hpp"

// For a matrix in registers.
template <int ROWS, int COLUMNS, typename Use>
DEVICE void each_entry_unrolled(Use use) {
  UNROLLED_FOR (int i = 0; i < ROWS; i++)
    UNROLLED_FOR (int j = 0; j < COLUMNS; j++) use(i, j);
}

// For a matrix in memory.
template <int ROWS, int COLUMNS, typename Use>
DEVICE void each_entry(Use use) {
  ROLLED_FOR (int i = 0; i < ROWS; i++)
    UNROLLED_FOR (int j = 0; j < COLUMNS; j++) use(i, j);
}

// Calls use(i, j, entry) for each entry of A, which is a function of i and j, such as a matrix or a view.
// A whole row is read first. Otherwise each read would have to wait for the write before it, and so for memory.
template <int ROWS, int COLUMNS, typename Entry, typename Use>
DEVICE void use_entries(const Entry& A, Use use) {
  ROLLED_FOR (int i = 0; i < ROWS; i++) {
    Complex row[COLUMNS];
    UNROLLED_FOR (int j = 0; j < COLUMNS; j++) row[j] = A(i, j);
    UNROLLED_FOR (int j = 0; j < COLUMNS; j++) use(i, j, row[j]);
  }
}

// It lies on the thread's stack, or in registers.
template <int ROWS, int COLUMNS>
struct Matrix {
  Complex entries[ROWS][COLUMNS];

  DEVICE Complex& operator()(int i, int j) { return entries[i][j]; }
  DEVICE const Complex& operator()(int i, int j) const { return entries[i][j]; }

  template <typename Entry>
  DEVICE void fill(const Entry& A) {
    use_entries<ROWS, COLUMNS>(A, [&](int i, int j, Complex entry) { entries[i][j] = entry; });
  }
};

using Square = Matrix<N, N>;
using Columns = Matrix<N, K>;

// A copy whose entries are all asked for at once.
template <int ROWS, int COLUMNS, typename Entry>
DEVICE Matrix<ROWS, COLUMNS> in_registers(const Entry& entry) {
  Matrix<ROWS, COLUMNS> copy;
  each_entry_unrolled<ROWS, COLUMNS>([&](int i, int j) { copy(i, j) = entry(i, j); });
  return copy;
}

template <int ROWS, int COLUMNS, typename Entry>
DEVICE void store(View<ROWS, COLUMNS> target, const Entry& A) {
  use_entries<ROWS, COLUMNS>(A, [&](int i, int j, Complex entry) { target(i, j) = entry; });
}

// These give the entries of another matrix without copying it. They must not outlive it.

template <typename Entry>
DEVICE auto transposed(const Entry& A, bool is_wanted = true) {
  return [&A, is_wanted](int i, int j) { return A(is_wanted ? j : i, is_wanted ? i : j); };
}

template <typename Entry>
DEVICE auto conjugate_transposed(const Entry& A) {
  return [&A](int i, int j) { return conjugate(A(j, i)); };
}

template <typename Entry>
DEVICE auto block_from(const Entry& A, int top, int left) {
  return [&A, top, left](int i, int j) { return A(top + i, left + j); };
}

DEVICE Complex identity(int i, int j) { return {double(i == j), 0}; }

template <int ROWS, int COLUMNS, typename Entry>
DEVICE double norm(const Entry& A) {
  double squares = 0;
  each_entry<ROWS, COLUMNS>([&](int i, int j) { squares += squared_modulus(A(i, j)); });
  return sqrt(squares);
}

// Calls use(i, j, entry) for each entry of A B, a row at a time. Row i of A is not read again after that.
template <int ROWS, int INNER, int COLUMNS, typename Left, typename Right, typename Use>
DEVICE void use_product(const Left& A, const Right& B, Use use) {
  const View<INNER, COLUMNS> nearby = scratch<INNER, COLUMNS>();  // B is read once for every row
  store(nearby, B);
  // The stack answers after hundreds of cycles, so a whole row of A is on its way while the one before is used.
  Complex next[INNER];
  UNROLLED_FOR (int m = 0; m < INNER; m++) next[m] = A(0, m);
  ROLLED_FOR (int i = 0; i < ROWS; i++) {
    Complex queue[INNER];  // registers have no index, so each factor moves to the front in its turn
    UNROLLED_FOR (int m = 0; m < INNER; m++) queue[m] = next[m];
    UNROLLED_FOR (int m = 0; m < INNER; m++)
      if (i + 1 < ROWS) next[m] = A(i + 1, m);
    Complex row[COLUMNS] = {};
    ROLLED_FOR (int m = 0; m < INNER; m++) {
      UNROLLED_FOR (int j = 0; j < COLUMNS; j++) add_product(row[j], queue[0], nearby(m, j));
      UNROLLED_FOR (int place = 1; place < INNER; place++) queue[place - 1] = queue[place];
    }
    UNROLLED_FOR (int j = 0; j < COLUMNS; j++) use(i, j, row[j]);
  }
}

// result = A B. The result may be A or B itself.
template <int INNER, int ROWS, int COLUMNS, typename Left, typename Right>
DEVICE void multiply(Matrix<ROWS, COLUMNS>& result, const Left& A, const Right& B) {
  use_product<ROWS, INNER, COLUMNS>(A, B, [&](int i, int j, Complex entry) { result(i, j) = entry; });
}

// Gram-Schmidt in registers, with a weight on the first SPLIT rows. Returns the logarithm of the volume that it divides
// out. Unless it is to `normalise`, a length is left alone until it nears the limits of double precision.
// The old columns are the normalised ones times a triangle, for whose entries it calls keep(i, j, entry).
template <typename Keep>
DEVICE double orthogonalise(Columns& Y, double weight, bool normalise, Keep keep) {
  double log_volume = 0;
  UNROLLED_FOR (int c = 0; c < K; c++) {
    Complex overlaps[K] = {};
    each_entry_unrolled<N, K>([&](int i, int j) {
      if (j >= c && i == SPLIT) overlaps[j] = weight * overlaps[j];
      if (j >= c) add_product(overlaps[j], conjugate(Y(i, c)), Y(i, j));
    });
    const double square = overlaps[c].re;
    const double per_square = 1 / square;
    each_entry_unrolled<N, K>([&](int i, int j) {
      if (j > c) subtract_product(Y(i, j), per_square * overlaps[j], Y(i, c));
    });
    if (!normalise && square < 1e100 && square > 1e-100) continue;
    const double per_length = sqrt(per_square);
    UNROLLED_FOR (int i = 0; i < N; i++) Y(i, c) = per_length * Y(i, c);
    UNROLLED_FOR (int j = c; j < K; j++) keep(c, j, per_length * overlaps[j]);
    log_volume += log(square) / 2;
  }
  return log_volume;
}

// Units in which each row of a matrix is about as large as its column. See subspaces/balancing.py.
struct Scale {
  double unit[N];
  double per_unit[N];

  // They vary smoothly with A unless `roughly`, which stops as soon as no unit changes much.
  template <typename Entry>
  DEVICE Scale(const Entry& A, bool roughly) {
    use_entries<N, N>(A, [](int i, int j, Complex entry) { scratch<N, N>()(i, j) = {modulus(entry), 0}; });
    balance_scratch(roughly);
  }

  // A square matrix in the new units, or back in the old ones.
  DEVICE void apply(Square& A) const {
    A.fill([&](int i, int j) { return (per_unit[i] * unit[j]) * A(i, j); });
  }
  DEVICE void undo(Square& A) const {
    A.fill([&](int i, int j) { return (unit[i] * per_unit[j]) * A(i, j); });
  }

 private:
  static constexpr int SWEEPS = 12;
  static constexpr double FLOOR = 1e-4;
  static constexpr double SETTLED = 1.2;

  DEVICE_NOT_INLINED void balance_scratch(bool roughly) {
    UNROLLED_FOR (int i = 0; i < N; i++) unit[i] = per_unit[i] = 1;
    ROLLED_FOR (int sweep = 0; sweep < SWEEPS; sweep++) {
      const bool is_moving = improve();
      if (roughly && !is_moving) break;
    }
  }

  DEVICE bool improve() {
    // Were they not volatile, the compiler would try to keep them all in registers from one sweep to the next.
    const View<N, N, volatile Complex> sizes{scratch<N, N>().first, THREADS};
    double ratios[N];
    UNROLLED_FOR (int i = 0; i < N; i++) {
      double row = 0;
      double column = 0;
      UNROLLED_FOR (int j = 0; j < N; j++) {
        row += sizes(i, j).re * unit[j];
        column += sizes(j, i).re * per_unit[j];
      }
      row *= per_unit[i];
      column *= unit[i];
      const double floor = FLOOR * (row + column) + TINY;
      ratios[i] = (row + floor) / (column + floor);
    }
    bool is_moving = false;
    UNROLLED_FOR (int i = 0; i < N; i++) {
      const double change = sqrt(sqrt(ratios[i]));
      unit[i] *= change;
      per_unit[i] = 1 / unit[i];
      is_moving |= change > SETTLED || change < 1 / SETTLED;
    }
    return is_moving;
  }
};
