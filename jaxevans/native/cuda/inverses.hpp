// Inverses and determinants, by Gauss-Jordan elimination with pivoting. They overwrite the start of the scratch.
//
// Shared memory is slower than arithmetic. So a *panel* of a few columns is eliminated in registers. It then holds the
// product of its steps, and each other column is read and written once for all of them.
#pragma once

#include "matrix.hpp"

constexpr int PANEL_ENTRIES = 27;

// A list of 16 numbers below 16. Unlike an array, it stays in registers whichever place is asked for.
class Indices {
 public:
  DEVICE int operator[](int place) const { return (bits >> (4 * place)) & 15; }

  DEVICE void set(int place, int index) {
    const unsigned long long difference = (*this)[place] ^ index;
    bits ^= difference << (4 * place);
  }

  DEVICE void exchange(int first, int second) {
    const int index = (*this)[first];
    set(first, (*this)[second]);
    set(second, index);
  }

 private:
  unsigned long long bits = 0xfedcba9876543210;  // 0, 1, 2 and so on
};

// One step on a panel. The pivot is taken from its column k, and moves to row c. Returns the row that it came from.
template <int SIZE, int WIDTH>
DEVICE int eliminate(Matrix<SIZE, WIDTH>& panel, int k, int c, Complex& determinant) {
  int pivot = c;
  double largest = 0;
  UNROLLED_FOR (int i = 0; i < SIZE; i++) {
    const double size = i >= c ? squared_modulus(panel(i, k)) : 0;
    if (size > largest) pivot = i;
    if (size > largest) largest = size;
  }
  Complex row[WIDTH];
  UNROLLED_FOR (int j = 0; j < WIDTH; j++) row[j] = panel(c, j);
  each_entry_unrolled<SIZE, WIDTH>([&](int i, int j) {
    if (i <= c) return;
    row[j] = either(i == pivot, panel(i, j), row[j]);
    panel(i, j) = either(i == pivot, panel(c, j), panel(i, j));
  });
  const bool is_singular = determinant.re == 0 && determinant.im == 0;
  if (!is_singular) determinant = (pivot == c ? determinant : -determinant) * row[k];

  const Complex per_pivot = reciprocal(row[k]);
  UNROLLED_FOR (int j = 0; j < WIDTH; j++) panel(c, j) = j == k ? per_pivot : per_pivot * row[j];
  UNROLLED_FOR (int i = 0; i < SIZE; i++) {
    if (i == c) continue;
    const Complex factor = panel(i, k);
    panel(i, k) = {};
    UNROLLED_FOR (int j = 0; j < WIDTH; j++) subtract_product(panel(i, j), factor, panel(c, j));
  }
  return pivot;
}

// The steps for all columns from FIRST on.
template <int FIRST, int SIZE>
DEVICE void eliminate_from(View<SIZE, SIZE> A, Indices& pivots, Complex& determinant) {
  constexpr int WIDEST = PANEL_ENTRIES / SIZE;
  constexpr int WIDTH = SIZE - FIRST < WIDEST ? SIZE - FIRST : WIDEST;
  Matrix<SIZE, WIDTH> panel;
  each_entry_unrolled<SIZE, WIDTH>([&](int i, int k) { panel(i, k) = A(i, FIRST + k); });
  Indices rows;
  UNROLLED_FOR (int k = 0; k < WIDTH; k++) {
    const int pivot = eliminate(panel, k, FIRST + k, determinant);
    pivots.set(FIRST + k, pivot);
    rows.exchange(FIRST + k, pivot);
  }
  each_entry_unrolled<SIZE, WIDTH>([&](int i, int k) { A(i, FIRST + k) = panel(i, k); });

  ROLLED_FOR (int other = 0; other < SIZE - WIDTH; other++) {
    const int j = other < FIRST ? other : other + WIDTH;
    Complex column[SIZE];
    UNROLLED_FOR (int i = 0; i < SIZE; i++) column[i] = A(i < FIRST ? i : rows[i], j);
    UNROLLED_FOR (int i = 0; i < SIZE; i++) {
      const bool is_pivot_row = FIRST <= i && i < FIRST + WIDTH;
      Complex entry = is_pivot_row ? Complex{} : column[i];
      UNROLLED_FOR (int k = 0; k < WIDTH; k++) add_product(entry, panel(i, k), column[FIRST + k]);
      A(i, j) = entry;
    }
  }
  if constexpr (FIRST + WIDTH < SIZE) eliminate_from<FIRST + WIDTH>(A, pivots, determinant);
}

// Invert the matrix at the start of the scratch. Returns its determinant, which is valid for a singular matrix too.
template <int SIZE>
DEVICE_NOT_INLINED Complex invert_scratch() {
  const View<SIZE, SIZE> A = scratch<SIZE, SIZE>();
  Indices pivots;
  Complex determinant = one();
  eliminate_from<0>(A, pivots, determinant);

  // The exchanges of rows are undone on the columns, from the last to the first.
  Indices columns;
  UNROLLED_FOR (int c = SIZE - 1; c >= 0; c--) columns.exchange(c, pivots[c]);
  store(A, [&](int i, int j) { return A(i, columns[j]); });
  return determinant;
}

// result = the inverse of A, which it may be itself. Returns the determinant of A.
template <int SIZE, typename Entry>
DEVICE Complex set_to_inverse(Matrix<SIZE, SIZE>& result, const Entry& A) {
  const View<SIZE, SIZE> work = scratch<SIZE, SIZE>();
  store(work, A);
  const Complex determinant = invert_scratch<SIZE>();
  result.fill(work);
  return determinant;
}

template <int SIZE, typename Entry>
DEVICE Complex determinant(const Entry& A) {
  if constexpr (SIZE == 0) {
    return one();
  } else {
    store(scratch<SIZE, SIZE>(), A);
    return invert_scratch<SIZE>();
  }
}

// The gradient of the determinant in entry (i, j).
template <int SIZE>
DEVICE Complex cofactor(const Matrix<SIZE, SIZE>& A, int i, int j) {
  const auto without = [&](int row, int column) { return A(row + (row >= i), column + (column >= j)); };
  const Complex minor = determinant<SIZE - 1>(without);
  return (i + j) % 2 ? -minor : minor;
}
