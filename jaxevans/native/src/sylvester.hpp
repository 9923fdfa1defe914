// Sylvester equations P X - X Q = R, by the method of Bartels and Stewart: make P and Q triangular, then substitute.
#pragma once

#include "matrix.hpp"

// A plane rotation of determinant 1 that takes (a, b) to (length, 0).
struct Rotation {
  Complex cosine;
  Complex sine;

  Rotation(Complex a, Complex b) {
    const Real squares = squared_modulus(a) + squared_modulus(b);
    const Real factor = 1 / square_root(squares);
    cosine = select(squares > TINY, factor * a, one());
    sine = select(squares > TINY, factor * b, Complex{});
  }

  // Multiply rows i and i + 1 by the rotation.
  void turn_rows(Matrix& A, int i, int first_column) const {
    for (int j = first_column; j < A.columns; j++) {
      const Complex upper = A(i, j);
      const Complex lower = A(i + 1, j);
      A(i, j) = conjugate(cosine) * upper + conjugate(sine) * lower;
      A(i + 1, j) = cosine * lower - sine * upper;
    }
  }

  // Multiply columns j and j + 1 by its inverse.
  void turn_columns(Matrix& A, int j, int rows) const {
    for (int i = 0; i < rows; i++) {
      const Complex left = A(i, j);
      const Complex right = A(i, j + 1);
      A(i, j) = cosine * left + sine * right;
      A(i, j + 1) = conjugate(cosine) * right - conjugate(sine) * left;
    }
  }
};

// A = unitary triangle unitary^H, by the shifted QR algorithm. Only the upper half of `triangle` counts.
class Schur {
 public:
  Matrix triangle;
  Matrix unitary;

  Mask has_converged = ~Mask{};

  // Entries below the diagonal count as zero once they are below `negligible`, or lost in rounding.
  explicit Schur(View A, double negligible = 0, bool with_unitary = true)
      : triangle(A), unitary(with_unitary ? Matrix::identity(A.rows) : Matrix()) {
    reduce_to_hessenberg();
    const Real limit = EPSILON * norm(A) + negligible;
    for (int last = A.rows - 1; last > 0; last--)
      for (int count = 1; count <= MAX_STEPS; count++) {
        Complex& below = triangle(last, last - 1);
        const Mask coupled = squared_modulus(below) > limit * limit;
        below = select(coupled, below, Complex{});
        if (!any(coupled)) break;
        if (count == MAX_STEPS) has_converged &= ~coupled;
        // Wilkinson's shift can stall on a cyclic matrix, so it is disturbed now and then.
        qr_step(last, wilkinson_shift(last) + (count % 10 ? 0.0 : 0.75) * below);
      }
  }

  // Each has the length 1 or more. Between equal eigenvalues, a gap of the size of rounding is assumed.
  Matrix eigenvectors() const {
    const Real least_gap = EPSILON * norm(triangle) + 1e-150;
    Matrix vectors = Matrix::identity(triangle.rows);
    for (int j = 1; j < triangle.rows; j++)
      for (int i = j - 1; i >= 0; i--) {
        Complex sum = {};
        for (int later = i + 1; later <= j; later++) add_product(sum, triangle(i, later), vectors(later, j));
        const Complex gap = triangle(j, j) - triangle(i, i);
        vectors(i, j) = sum * reciprocal(select(modulus(gap) < least_gap, as_complex(least_gap), gap));
      }
    return unitary * vectors;
  }

 private:
  static constexpr int MAX_STEPS = 60;  // for each eigenvalue

  void reduce_to_hessenberg() {
    const int N = triangle.rows;
    for (int j = 0; j < N - 2; j++)
      for (int i = N - 2; i > j; i--) {
        const Rotation rotation(triangle(i, j), triangle(i + 1, j));
        rotation.turn_rows(triangle, i, j);
        rotation.turn_columns(triangle, i, N);
        rotation.turn_columns(unitary, i, unitary.rows);
      }
  }

  // The eigenvalue of the last 2 by 2 block that is nearer to its last entry.
  Complex wilkinson_shift(int last) const {
    const Complex half_gap = 0.5 * (triangle(last - 1, last - 1) - triangle(last, last));
    const Complex coupling = triangle(last - 1, last) * triangle(last, last - 1);
    const Complex root = some_square_root(half_gap * half_gap + coupling);
    const Complex divisor = half_gap + select((conjugate(half_gap) * root).re > 0, root, -root);
    const Complex correction = select(squared_modulus(divisor) > TINY, coupling * reciprocal(divisor), Complex{});
    return triangle(last, last) - correction;
  }

  void qr_step(int last, Complex shift) {
    for (int i = 0; i <= last; i++) triangle(i, i) -= shift;
    Rotation pending(triangle(0, 0), triangle(1, 0));
    pending.turn_rows(triangle, 0, 0);
    for (int i = 0; i < last; i++) {
      // A rotation acts on the columns only after the next one has been read off them.
      const Rotation rotation = pending;
      if (i + 1 < last) {
        pending = Rotation(triangle(i + 1, i + 1), triangle(i + 2, i + 1));
        pending.turn_rows(triangle, i + 1, i + 1);
      }
      rotation.turn_columns(triangle, i, i + 2);
      rotation.turn_columns(unitary, i, unitary.rows);
    }
    for (int i = 0; i <= last; i++) triangle(i, i) += shift;
  }
};

// The equation shift X + P X - X Q = R, for upper triangular P and Q.
class TriangularSylvester {
 public:
  TriangularSylvester() = default;
  TriangularSylvester(View P, View Q, Scalar shift) : P(P), Q(Q), divisors(P.rows, Q.rows) {
    for (int i = 0; i < P.rows; i++)
      for (int j = 0; j < Q.rows; j++) divisors(i, j) = reciprocal(all_lanes(shift) + P(i, i) - Q(j, j));
  }

  // In place, for COUNT equations of one shape. Each entry waits for the one before, so the equations take turns.
  template <int COUNT>
  static void solve(const TriangularSylvester* equations, Complex* sides) {
    const View P = equations->P;
    const View Q = equations->Q;
    const int size = P.rows * Q.rows;
    for (int i = P.rows - 1; i >= 0; i--)
      for (int j = 0; j < Q.rows; j++) {
        Complex sums[COUNT];
        for (int e = 0; e < COUNT; e++) sums[e] = sides[e * size + i * Q.rows + j];
        for (int below = i + 1; below < P.rows; below++)
          for (int e = 0; e < COUNT; e++) subtract_product(sums[e], P(i, below), sides[e * size + below * Q.rows + j]);
        for (int before = 0; before < j; before++)
          for (int e = 0; e < COUNT; e++) add_product(sums[e], Q(before, j), sides[e * size + i * Q.rows + before]);
        for (int e = 0; e < COUNT; e++) sides[e * size + i * Q.rows + j] = equations[e].divisors(i, j) * sums[e];
      }
  }

  Matrix solve(Matrix R) const {
    solve<1>(this, &R[0]);
    return R;
  }

 private:
  View P = {};
  View Q = {};
  Matrix divisors;
};

// The X for which P X - X Q = R.
inline Matrix solve_sylvester(const Schur& P, const Schur& Q, View R) {
  const TriangularSylvester equation(P.triangle, Q.triangle, 0);
  const Matrix rotated = equation.solve(conjugate_transposed(P.unitary) * R * Q.unitary);
  return P.unitary * rotated * conjugate_transposed(Q.unitary);
}
