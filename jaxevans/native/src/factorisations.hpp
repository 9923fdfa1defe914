// Inverses, determinants and orthonormal bases. Each lane takes its own pivots.
#pragma once

#include "matrix.hpp"

// In each lane, the row from `column` down whose entry in that column is largest.
inline Real pivot_rows(const Matrix& A, int column) {
  Real largest = squared_modulus(A(column, column));
  Real rows = all_lanes(double(column));
  for (int i = column + 1; i < A.rows; i++) {
    const Real size = squared_modulus(A(i, column));
    rows = select(size > largest, all_lanes(double(i)), rows);
    largest = larger(size, largest);
  }
  return rows;
}

inline void exchange(Mask where, Complex& a, Complex& b) {
  const Complex first = a;
  a = select(where, b, a);
  b = select(where, first, b);
}

inline void exchange_rows(Matrix& A, int row, Real others) {
  for (int i = row + 1; i < A.rows; i++) {
    const Mask where = others == double(i);
    if (!any(where)) continue;
    for (int j = 0; j < A.columns; j++) exchange(where, A(row, j), A(i, j));
  }
}

inline void exchange_columns(Matrix& A, int column, Real others) {
  for (int j = column + 1; j < A.columns; j++) {
    const Mask where = others == double(j);
    if (!any(where)) continue;
    for (int i = 0; i < A.rows; i++) exchange(where, A(i, column), A(i, j));
  }
}

// Gauss-Jordan elimination. A singular lane gives NaN.
inline Matrix inverse(Matrix A) {
  const int N = A.rows;
  Matrix pivots(1, N);
  for (int c = 0; c < N; c++) {
    pivots[c].re = pivot_rows(A, c);
    exchange_rows(A, c, pivots[c].re);
    Complex* const pivot_row = &A(c, 0);
    const Complex divisor = reciprocal(pivot_row[c]);
    pivot_row[c] = one();
    for (int j = 0; j < N; j++) pivot_row[j] = divisor * pivot_row[j];
    for (int i = 0; i < N; i++) {
      if (i == c) continue;
      Complex* const row = &A(i, 0);
      const Complex factor = row[c];
      row[c] = Complex{};
      for (int j = 0; j < N; j++) subtract_product(row[j], factor, pivot_row[j]);
    }
  }
  for (int c = N - 1; c >= 0; c--) exchange_columns(A, c, pivots[c].re);
  return A;
}

inline Complex determinant(Matrix A) {
  Complex product = one();
  for (int c = 0; c < A.rows; c++) {
    const Real rows = pivot_rows(A, c);
    exchange_rows(A, c, rows);
    const Complex pivot = A(c, c);
    product = product * select(rows == double(c), pivot, -pivot);
    const Complex divisor = select(squared_modulus(pivot) == 0, Complex{}, reciprocal(pivot));
    for (int i = c + 1; i < A.rows; i++) {
      const Complex factor = divisor * A(i, c);
      for (int j = c + 1; j < A.rows; j++) subtract_product(A(i, j), factor, A(c, j));
    }
  }
  return product;
}

// The gradient of the determinant. It comes from minors, which stay accurate where the matrix is singular.
inline Matrix cofactors(const Matrix& A) {
  const int N = A.rows;
  Matrix result(N, N);
  for (int row = 0; row < N; row++)
    for (int column = 0; column < N; column++) {
      Matrix minor(N - 1, N - 1);
      for (int i = 0; i < N - 1; i++)
        for (int j = 0; j < N - 1; j++) minor(i, j) = A(i + (i >= row), j + (j >= column));
      result(row, column) = ((row + column) % 2 ? -1.0 : 1.0) * determinant(std::move(minor));
    }
  return result;
}

// Take from the later columns their parts along column c, in the inner product whose first `split` rows have this
// weight. Returns the square of that column's length. Its overlaps go into row c of the `triangle`, if there is one.
inline Real remove_column(Matrix& Y, int c, int split, Real weight, Matrix* triangle) {
  Real square = {};
  // One pass gives the overlaps of the column with itself and with a run of the later ones, so none waits for a root.
  for_runs(Y.columns - c, [&](auto width, int offset) {
    const int first = c + offset;
    Complex overlaps[width] = {};
    auto add_rows = [&](int top, int bottom) {
      for (int i = top; i < bottom; i++)
        for (int j = 0; j < width; j++) add_conjugate_product(overlaps[j], Y(i, c), Y(i, first + j));
    };
    add_rows(0, split);
    for (Complex& overlap : overlaps) overlap = weight * overlap;
    add_rows(split, Y.rows);
    if (!offset) square = overlaps[0].re;
    const Real per_square = 1 / square;
    for (int j = 0; j < width; j++) {
      if (triangle) (*triangle)(c, first + j) = square_root(per_square) * overlaps[j];
      overlaps[j] = per_square * overlaps[j];
    }
    for (int i = 0; i < Y.rows; i++) {
      const Complex own = Y(i, c);
      if (offset) subtract_product(Y(i, first), overlaps[0], own);
      for (int j = 1; j < width; j++) subtract_product(Y(i, first + j), overlaps[j], own);
    }
  });
  return square;
}

// Returns the length.
inline Real normalise_column(Matrix& Y, int c, Real square) {
  const Real length = square_root(square);
  const Real factor = 1 / length;
  for (int i = 0; i < Y.rows; i++) Y(i, c) = factor * Y(i, c);
  return length;
}

// Modified Gram-Schmidt, in place. Returns the volume that the columns spanned.
inline Real orthonormalise(Matrix& Y) {
  Real volume = all_lanes(1.0);
  for (int c = 0; c < Y.columns; c++) volume *= normalise_column(Y, c, remove_column(Y, c, 0, Real{}, nullptr));
  return volume;
}

// A unitary matrix whose first columns span those of Y, by Householder reflections.
inline Matrix completed_frame(Matrix Y) {
  const int N = Y.rows;
  Matrix frame = Matrix::identity(N);
  for (int c = 0; c < Y.columns; c++) {
    Matrix normal = Y.block(c, c, N - c, 1);
    const Real length = norm(normal);
    const Real leading = modulus(normal[0]);
    normal[0] += length * select(leading > 0, (1 / leading) * normal[0], one());
    const Real factor = 1 / (length * (length + leading));
    for (int j = c + 1; j < Y.columns; j++) {
      Complex overlap = {};
      for (int i = c; i < N; i++) add_product(overlap, conjugate(normal[i - c]), Y(i, j));
      for (int i = c; i < N; i++) subtract_product(Y(i, j), factor * overlap, normal[i - c]);
    }
    for (int i = 0; i < N; i++) {
      Complex overlap = {};
      for (int j = c; j < N; j++) add_product(overlap, frame(i, j), normal[j - c]);
      for (int j = c; j < N; j++) subtract_product(frame(i, j), factor * overlap, conjugate(normal[j - c]));
    }
  }
  return frame;
}

// Orthonormal columns that span the range of a matrix of this rank, by Gram-Schmidt with pivoting.
inline Matrix range_of(Matrix A, int rank) {
  Matrix basis(A.rows, rank);
  for (int c = 0; c < rank; c++) {
    Matrix longest = A.first_columns(1);
    for (int j = 1; j < A.columns; j++) {
      Matrix column = A.block(0, j, A.rows, 1);
      longest = select(norm(column) > norm(longest), column, longest);
    }
    orthonormalise(longest);
    basis.set_block(0, c, longest);
    A = A - longest * (conjugate_transposed(longest) * A);
  }
  return basis;
}
