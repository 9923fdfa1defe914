// A change of units, W = diag(scale) V, that makes norms independent of the user's units. See subspaces/balancing.py.
#pragma once

#include "matrix.hpp"

class Scale {
 public:
  // Units in which each row of A is about as large as its column. They vary smoothly with A unless `roughly`,
  // which stops as soon as no unit changes much.
  explicit Scale(const Matrix& A, bool roughly = true) {
    Matrix sizes(A.rows, A.rows);
    for (int index = 0; index < A.size(); index++) sizes[index].re = modulus(A[index]);
    balance(sizes, roughly);
  }

  // The same from the moduli of the entries, which are the real parts of `sizes`.
  static Scale of_sizes(const Matrix& sizes, bool roughly) {
    Scale scale;
    scale.balance(sizes, roughly);
    return scale;
  }

  Real unit(int i) const { return factors[i].re; }

  // diag(scale) Y
  Matrix times(Matrix Y) const {
    for (int i = 0; i < Y.rows; i++)
      for (int j = 0; j < Y.columns; j++) Y(i, j) = unit(i) * Y(i, j);
    return Y;
  }

  // diag(scale)^-1 Y
  Matrix divide(Matrix Y) const {
    for (int i = 0; i < Y.rows; i++)
      for (int j = 0; j < Y.columns; j++) Y(i, j) = per_unit(i) * Y(i, j);
    return Y;
  }

  // A square matrix in the new units.
  Matrix apply(Matrix A) const {
    for (int i = 0; i < A.rows; i++)
      for (int j = 0; j < A.rows; j++) A(i, j) = (per_unit(i) * unit(j)) * A(i, j);
    return A;
  }

  // A square matrix back in the old units.
  Matrix undo(Matrix A) const {
    for (int i = 0; i < A.rows; i++)
      for (int j = 0; j < A.rows; j++) A(i, j) = (unit(i) * per_unit(j)) * A(i, j);
    return A;
  }

 private:
  static constexpr int SWEEPS = 12;
  static constexpr double FLOOR = 1e-4;
  static constexpr double SETTLED = 1.2;
  Matrix factors;  // each unit as a real part, and its reciprocal as the imaginary part

  Scale() = default;

  void balance(const Matrix& sizes, bool roughly) {
    const int N = sizes.rows;
    factors = Matrix(1, N);
    for (int i = 0; i < N; i++) set(i, all_lanes(1.0));
    Matrix changes(1, N);
    for (int sweep = 0; sweep < SWEEPS; sweep++) {
      for (int i = 0; i < N; i++) {
        Real row = {};
        Real column = {};
        for (int j = 0; j < N; j++) {
          row += sizes(i, j).re * unit(j);
          column += sizes(j, i).re * per_unit(j);
        }
        row *= per_unit(i);
        column *= unit(i);
        const Real floor = FLOOR * (row + column) + TINY;
        changes[i].re = (row + floor) / (column + floor);
      }
      Mask is_moving = {};
      for (int i = 0; i < N; i++) {
        const Real change = square_root(square_root(changes[i].re));
        set(i, unit(i) * change);
        is_moving |= (change > SETTLED) | (change < 1 / SETTLED);
      }
      if (roughly && !any(is_moving)) break;
    }
  }

  Real per_unit(int i) const { return factors[i].im; }
  void set(int i, Real value) { factors[i] = {value, 1 / value}; }
};
