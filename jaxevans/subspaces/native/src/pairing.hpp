// The determinant det(left^T right) of the solutions that meet at x = 0. ../../xla/tables.py is the twin of this file.
#pragma once

#include "balancing.hpp"
#include "factorisations.hpp"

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
  std::vector<Real> second_lengths;
  for (int j = 0; j < second.columns; j++) second_lengths.push_back(norm(second.block(0, j, second.rows, 1)));
  Real size = {};
  for (int i = 0; i < first.columns; i++) {
    const Real length = norm(first.block(0, i, first.rows, 1));
    for (int j = 0; j < second.columns; j++) size += modulus(sensitivity(i, j)) * length * second_lengths[j];
  }
  return {determinant(products), log_volume, size};
}

// The gradient of det(left^T right) in `left`.
inline Matrix pairing_gradient(const Matrix& left, const Matrix& right) {
  return right * cofactors(transposed(right) * left);
}
