// Sylvester equations P X - X Q = R, by the method of Bartels and Stewart: make P and Q triangular, then substitute.
#pragma once

#include "matrix.hpp"

// A plane rotation of determinant 1 that takes (a, b) to (length, 0).
struct Rotation {
  Complex cosine = one();
  Complex sine = {};

  DEVICE Rotation(Complex a, Complex b) {
    const double squares = squared_modulus(a) + squared_modulus(b);
    if (!(squares > TINY)) return;
    const double per_length = 1 / sqrt(squares);
    cosine = per_length * a;
    sine = per_length * b;
  }

  // Multiply rows i and i + 1 by the rotation, from this column on.
  template <int SIZE>
  DEVICE void turn_rows(View<SIZE, SIZE> A, int i, int first_column) const {
    ROLLED_FOR (int j = first_column; j < SIZE; j++) {
      const Complex upper = A(i, j);
      const Complex lower = A(i + 1, j);
      A(i, j) = conjugate(cosine) * upper + conjugate(sine) * lower;
      A(i + 1, j) = cosine * lower - sine * upper;
    }
  }

  // Multiply columns j and j + 1 by its inverse, in so many rows.
  template <typename Entries>
  DEVICE void turn_columns(Entries& A, int j, int rows) const {
    ROLLED_FOR (int i = 0; i < rows; i++) {
      const Complex left = A(i, j);
      const Complex right = A(i, j + 1);
      A(i, j) = cosine * left + sine * right;
      A(i, j + 1) = conjugate(cosine) * right - conjugate(sine) * left;
    }
  }
};

// A = unitary triangle unitary^H, by the shifted QR algorithm. Only the upper half of `triangle` counts.
template <int SIZE>
class Schur {
 public:
  Matrix<SIZE, SIZE> triangle;
  Matrix<SIZE, SIZE> unitary;

  template <typename Entry>
  DEVICE explicit Schur(const Entry& A) {
    const Work T = scratch<SIZE, SIZE>();
    store(T, A);
    unitary.fill([](int i, int j) { return identity(i, j); });
    const double negligible = EPSILON * norm<SIZE, SIZE>(T);
    reduce_to_hessenberg(T);
    ROLLED_FOR (int last = SIZE - 1; last > 0; last--)
      ROLLED_FOR (int count = 1; count <= MAX_STEPS; count++) {
        const Complex below = T(last, last - 1);
        if (!(modulus(below) > negligible)) break;
        // Wilkinson's shift can stall on a cyclic matrix, so it is disturbed now and then.
        qr_step(T, last, wilkinson_shift(T, last) + (count % 10 ? 0.0 : 0.75) * below);
      }
    triangle.fill(T);
  }

 private:
  using Work = View<SIZE, SIZE>;
  static constexpr int MAX_STEPS = 60;  // for each eigenvalue
  static constexpr double EPSILON = 2.220446049250313e-16;

  DEVICE void reduce_to_hessenberg(Work T) {
    ROLLED_FOR (int j = 0; j < SIZE - 2; j++)
      ROLLED_FOR (int i = SIZE - 2; i > j; i--) {
        const Rotation rotation(T(i, j), T(i + 1, j));
        rotation.turn_rows(T, i, j);
        rotation.turn_columns(T, i, SIZE);
        rotation.turn_columns(unitary, i, SIZE);
      }
  }

  // The eigenvalue of the last 2 by 2 block that is nearer to its last entry.
  DEVICE static Complex wilkinson_shift(Work T, int last) {
    const Complex half_gap = 0.5 * (T(last - 1, last - 1) - T(last, last));
    const Complex coupling = T(last - 1, last) * T(last, last - 1);
    const Complex root = some_square_root(half_gap * half_gap + coupling);
    const Complex divisor = (conjugate(half_gap) * root).re > 0 ? half_gap + root : half_gap - root;
    return squared_modulus(divisor) > TINY ? T(last, last) - coupling * reciprocal(divisor) : T(last, last);
  }

  DEVICE void qr_step(Work T, int last, Complex shift) {
    ROLLED_FOR (int i = 0; i <= last; i++) T(i, i) -= shift;
    Rotation pending(T(0, 0), T(1, 0));
    pending.turn_rows(T, 0, 0);
    ROLLED_FOR (int i = 0; i < last; i++) {
      // A rotation acts on the columns only after the next one has been read off them.
      const Rotation rotation = pending;
      if (i + 1 < last) {
        pending = Rotation(T(i + 1, i + 1), T(i + 2, i + 1));
        pending.turn_rows(T, i + 1, i + 1);
      }
      rotation.turn_columns(T, i, i + 2);
      rotation.turn_columns(unitary, i, SIZE);
    }
    ROLLED_FOR (int i = 0; i <= last; i++) T(i, i) += shift;
  }
};

template <int ROWS, int COLUMNS, typename Entry>
DEVICE void solve_sylvester(Matrix<ROWS, COLUMNS>& X, const Schur<ROWS>& P, const Schur<COLUMNS>& Q, const Entry& R) {
  multiply<ROWS>(X, conjugate_transposed(P.unitary), R);
  multiply<COLUMNS>(X, X, Q.unitary);
  ROLLED_FOR (int i = ROWS - 1; i >= 0; i--)
    ROLLED_FOR (int j = 0; j < COLUMNS; j++) {
      Complex sum = X(i, j);
      ROLLED_FOR (int below = i + 1; below < ROWS; below++) subtract_product(sum, P.triangle(i, below), X(below, j));
      ROLLED_FOR (int before = 0; before < j; before++) add_product(sum, Q.triangle(before, j), X(i, before));
      X(i, j) = sum * reciprocal(P.triangle(i, i) - Q.triangle(j, j));
    }
  multiply<ROWS>(X, P.unitary, X);
  multiply<COLUMNS>(X, X, conjugate_transposed(Q.unitary));
}
