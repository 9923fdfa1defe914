// One matrix for each stage of a Radau step, and the linear equations that couple them. subspaces/radau.py gives the
// method, and subspaces/xla/stages.py is the twin of this file.
#pragma once

#include "sylvester.hpp"

namespace riccati {

constexpr int STAGES = 7;

// The matrices of all stages, one below the other.
class Stages {
 public:
  Matrix all;

  Stages() = default;
  Stages(int rows, int columns) : all(STAGES * rows, columns) {}
  View operator[](int stage) const { return all.view(stage * rows(), 0, rows(), all.columns); }
  int rows() const { return all.rows / STAGES; }
  int size() const { return all.size() / STAGES; }  // of one stage
};

inline Real mean_norm(const Stages& stages) {
  Real total = {};
  for (int i = 0; i < STAGES; i++) total += norm(stages[i]);
  return total / STAGES;
}

// A real matrix that mixes the stages.
struct Mixture {
  double entries[STAGES][STAGES];

  template <typename Entry>
  static Mixture of(Entry entry) {
    Mixture result;
    for (int i = 0; i < STAGES; i++)
      for (int j = 0; j < STAGES; j++) result.entries[i][j] = entry(i, j);
    return result;
  }

  // The result may be the source.
  void apply(const Stages& source, Stages& result) const {
    const int size = source.size();
    const Real* from = &source.all[0].re;
    Real* to = &result.all[0].re;
    for (int part = 0; part < 2 * size; part++) {
      Real sums[STAGES] = {};
      for (int j = 0; j < STAGES; j++)
        for (int i = 0; i < STAGES; i++) sums[i] += entries[i][j] * from[2 * size * j + part];
      for (int i = 0; i < STAGES; i++) to[2 * size * i + part] = sums[i];
    }
  }
};

// Radau's derivative matrix, or its transpose, and the way to its eigenvectors and back. After the real eigenvalue
// they come in conjugate pairs, so the real and the imaginary part of one vector serve for both.
struct Derivative {
  Mixture matrix, to_modes, from_modes;

  Derivative() = default;
  Derivative(const double* derivative, const Scalar* vectors, const Scalar* inverse_vectors, bool transpose) {
    auto at = [&](auto* array, int i, int j) { return transpose ? array[j * STAGES + i] : array[i * STAGES + j]; };
    auto part = [](int mode, auto of_mode) {
      return mode && mode % 2 == 0 ? of_mode(mode - 1).imag() : of_mode(mode).real();
    };
    const Scalar* rows = transpose ? vectors : inverse_vectors;
    const Scalar* columns = transpose ? inverse_vectors : vectors;
    matrix = Mixture::of([&](int i, int j) { return at(derivative, i, j); });
    to_modes = Mixture::of([&](int i, int j) { return part(i, [&](int mode) { return at(rows, mode, j); }); });
    from_modes = Mixture::of([&](int i, int j) { return part(j, [&](int mode) { return at(columns, i, mode); }); });
  }
};

// The fields of `Radau` in subspaces/radau.py.
struct Radau {
  const double* nodes;
  const double* weights;
  const double* extrapolation;
  const Scalar* eigenvalues;
  Derivative derivative;
  Derivative transposed;
};

// The linearised stage equations, with the blocks frozen at the start of the step. They split into one Sylvester
// equation for each eigenvalue of Radau's derivative matrix. The adjoint equations act on transposed unknowns.
class FrozenJacobian {
 public:
  FrozenJacobian(const Radau& radau, const Matrix& A11, const Matrix& A22, bool adjoint)
      : derivative(adjoint ? radau.transposed : radau.derivative) {
    for (int i = 0; i < STAGES; i++) {
      const Scalar eigenvalue = radau.eigenvalues[i];
      equations[i] = TriangularSylvester(adjoint ? A11 : A22, adjoint ? A22 : A11, adjoint ? eigenvalue : -eigenvalue);
    }
  }

  // In place, it solves (A22 X - X A11) - derivative X = sides, or derivative^T K - (K A22 - A11 K) = sides.
  void solve(Stages& sides) const {
    derivative.to_modes.apply(sides, sides);
    for_pairs(sides, [](Complex& real, Complex& imaginary) {
      const Complex turned = times_i(imaginary);
      imaginary = real - turned;
      real = real + turned;
    });
    TriangularSylvester::solve<4>(equations, sides[0].entries);
    TriangularSylvester::solve<STAGES - 4>(equations + 4, sides[4].entries);
    for_pairs(sides, [](Complex& first, Complex& second) {
      const Complex difference = first - second;
      first = first + second;
      second = times_i(difference);
    });
    derivative.from_modes.apply(sides, sides);
  }

  // The equation of the real eigenvalue, which damps the stiff parts of an error estimate.
  Matrix damped(Matrix defect) const { return equations[0].solve(std::move(defect)); }

 private:
  const Derivative& derivative;
  TriangularSylvester equations[STAGES];

  template <typename Change>
  static void for_pairs(Stages& modes, Change change) {
    const int size = modes.size();
    for (int mode = 1; mode < STAGES; mode += 2)
      for (int index = mode * size; index < (mode + 1) * size; index++)
        change(modes.all[index], modes.all[index + size]);
  }
};

}  // namespace riccati
