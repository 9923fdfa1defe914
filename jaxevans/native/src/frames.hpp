// What every way across a half line has in common, and the determinant det(left^T right) of the solutions that meet at
// x = 0. `pair` in subspaces/xla/tables.py is the twin of this file.
#pragma once

#include "balancing.hpp"
#include "factorisations.hpp"
#include "threads.hpp"

// The solutions at x = 0 are `columns` times a matrix whose determinant is exp(log_volume).
struct Frames {
  Matrix columns;
  Complex log_volume = {};
  Real rounding = {};
  Real doubt = {};
};

// One thread's way across one half line. It takes one group after another.
class Crossing {
 public:
  virtual ~Crossing() = default;

  // A lane that fails gets NaN.
  virtual Frames carry(Group group, Team& team) = 0;

  // A determinant that is linear in the solutions of the last group has this `value`, and the gradient `in_columns` at
  // x = 0. This stores its gradients in the inputs of the crossing. The unit is the final volume.
  virtual void pull_back(Matrix in_columns, Complex value, Team& team) = 0;
};

struct Pairing {
  Complex mantissa;  // the determinant is mantissa exp(log_volume)
  Real log_volume;
  Real size;  // of the mantissa, were there no cancellation
};

inline Pairing pair(const Matrix& left, const Matrix& right, const Scale& scale, bool make_orthonormal) {
  Matrix first = scale.divide(left);
  Matrix second = scale.times(right);
  Real log_volume = {};
  if (make_orthonormal) log_volume = logarithm(orthonormalise(first)) + logarithm(orthonormalise(second));
  const Matrix products = transposed(first) * second;
  const Matrix sensitivity = cofactors(products);
  Real size = {};
  for (int i = 0; i < first.columns; i++)
    for (int j = 0; j < second.columns; j++) {
      const Real lengths = make_orthonormal
                               ? all_lanes(1.0)
                               : norm(first.view(0, i, first.rows, 1)) * norm(second.view(0, j, second.rows, 1));
      size += modulus(sensitivity(i, j)) * lengths;
    }
  return {determinant(products), log_volume, size};
}

// Hand a crossing the gradient of det(own^T other) / exp(log_volume) in its own columns.
inline void pull_back_pairing(Crossing& crossing, const Matrix& own, const Matrix& other, Real log_volume, Team& team) {
  const Complex factor = exponential(as_complex(-log_volume));
  const Matrix products = transposed(other) * own;
  crossing.pull_back(scaled(factor, other * cofactors(products)), factor * determinant(products), team);
}
