// Small matrices of fixed sizes. Products and inverses overwrite the start of the thread's scratch.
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

// It lies on the thread's stack, or in registers.
template <int ROWS, int COLUMNS>
struct Matrix {
  Complex entries[ROWS][COLUMNS];

  DEVICE Complex& operator()(int i, int j) { return entries[i][j]; }
  DEVICE const Complex& operator()(int i, int j) const { return entries[i][j]; }

  // `entry` is a function of i and j, such as another matrix or a view.
  template <typename Entry>
  DEVICE void fill(const Entry& entry) {
    each_entry<ROWS, COLUMNS>([&](int i, int j) { entries[i][j] = entry(i, j); });
  }
};

using Square = Matrix<N, N>;
using Columns = Matrix<N, K>;

template <int ROWS, int COLUMNS, typename Entry>
DEVICE void store(View<ROWS, COLUMNS> target, const Entry& entry) {
  each_entry<ROWS, COLUMNS>([&](int i, int j) { target(i, j) = entry(i, j); });
}

// These give the entries of another matrix without copying it. They must not outlive it.

template <typename Entry>
DEVICE auto transposed(const Entry& A, bool is_wanted = true) {
  return [&A, is_wanted](int i, int j) { return is_wanted ? A(j, i) : A(i, j); };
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
  ROLLED_FOR (int i = 0; i < ROWS; i++) {
    Complex row[COLUMNS] = {};
    ROLLED_FOR (int m = 0; m < INNER; m++) {
      const Complex factor = A(i, m);
      UNROLLED_FOR (int j = 0; j < COLUMNS; j++) add_product(row[j], factor, nearby(m, j));
    }
    UNROLLED_FOR (int j = 0; j < COLUMNS; j++) use(i, j, row[j]);
  }
}

// result = A B. The result may be A or B itself.
template <int INNER, int ROWS, int COLUMNS, typename Left, typename Right>
DEVICE void multiply(Matrix<ROWS, COLUMNS>& result, const Left& A, const Right& B) {
  use_product<ROWS, INNER, COLUMNS>(A, B, [&](int i, int j, Complex entry) { result(i, j) = entry; });
}

// Gauss-Jordan elimination, in place. Returns the determinant, which is valid for a singular matrix too.
template <int SIZE>
DEVICE Complex invert(View<SIZE, SIZE> A) {
  unsigned long long pivots = 0;
  Complex determinant = one();
  ROLLED_FOR (int c = 0; c < SIZE; c++) {
    int pivot = c;
    double largest = 0;
    UNROLLED_FOR (int i = 0; i < SIZE; i++) {
      const double size = i >= c ? squared_modulus(A(i, c)) : 0;
      if (size > largest) pivot = i;
      if (size > largest) largest = size;
    }
    pivots = pivots << 4 | pivot;
    const bool is_singular = determinant.re == 0 && determinant.im == 0;
    if (!is_singular) determinant = (pivot == c ? determinant : -determinant) * A(pivot, c);

    const Complex per_pivot = reciprocal(A(pivot, c));
    A(pivot, c) = one();
    Complex row[SIZE];
    UNROLLED_FOR (int j = 0; j < SIZE; j++) {
      row[j] = per_pivot * A(pivot, j);
      A(pivot, j) = A(c, j);
      A(c, j) = row[j];
    }
    ROLLED_FOR (int i = 0; i < SIZE; i++) {
      if (i == c) continue;
      const Complex factor = A(i, c);
      A(i, c) = {};
      UNROLLED_FOR (int j = 0; j < SIZE; j++) subtract_product(A(i, j), factor, row[j]);
    }
  }
  // The exchanges of rows are undone on the columns, from the last to the first.
  ROLLED_FOR (int c = SIZE - 1; c >= 0; c--, pivots >>= 4) {
    const int pivot = pivots & 15;
    if (pivot == c) continue;
    UNROLLED_FOR (int i = 0; i < SIZE; i++) {
      const Complex entry = A(i, c);
      A(i, c) = A(i, pivot);
      A(i, pivot) = entry;
    }
  }
  return determinant;
}

// result = the inverse of A, which it may be itself. Returns the determinant of A.
template <int SIZE, typename Entry>
DEVICE Complex set_to_inverse(Matrix<SIZE, SIZE>& result, const Entry& A) {
  const View<SIZE, SIZE> work = scratch<SIZE, SIZE>();
  store(work, A);
  const Complex determinant = invert(work);
  result.fill(work);
  return determinant;
}

template <int SIZE, typename Entry>
DEVICE Complex determinant(const Entry& A) {
  if constexpr (SIZE == 0) {
    return one();
  } else {
    const View<SIZE, SIZE> work = scratch<SIZE, SIZE>();
    store(work, A);
    return invert(work);
  }
}

// The gradient of the determinant in entry (i, j).
template <int SIZE>
DEVICE Complex cofactor(const Matrix<SIZE, SIZE>& A, int i, int j) {
  const auto without = [&](int row, int column) { return A(row + (row >= i), column + (column >= j)); };
  const Complex minor = determinant<SIZE - 1>(without);
  return (i + j) % 2 ? -minor : minor;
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
    const View<N, N> sizes = scratch<N, N>();
    store(sizes, [&](int i, int j) { return Complex{modulus(A(i, j)), 0}; });
    UNROLLED_FOR (int i = 0; i < N; i++) unit[i] = per_unit[i] = 1;
    ROLLED_FOR (int sweep = 0; sweep < SWEEPS; sweep++) {
      const bool is_moving = improve(sizes);
      if (roughly && !is_moving) break;
    }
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

  DEVICE bool improve(View<N, N> sizes) {
    double ratios[N];
    ROLLED_FOR (int i = 0; i < N; i++) {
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
    ROLLED_FOR (int i = 0; i < N; i++) {
      const double change = sqrt(sqrt(ratios[i]));
      unit[i] *= change;
      per_unit[i] = 1 / unit[i];
      is_moving |= change > SETTLED || change < 1 / SETTLED;
    }
    return is_moving;
  }
};
