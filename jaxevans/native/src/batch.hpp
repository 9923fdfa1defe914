// A batch of frequencies: how it is cut into groups of lanes.
#pragma once

#include "matrix.hpp"

// Neighbouring frequencies of a batch. Lanes past `count` repeat the last one, and are never stored.
struct Group {
  size_t first;
  int count;

  static size_t groups_in(size_t batch) { return (batch + LANES - 1) / LANES; }
  static Group number(size_t group, size_t batch) {
    return {group * LANES, int(std::min<size_t>(LANES, batch - group * LANES))};
  }

  size_t index(int lane) const { return first + std::min(lane, count - 1); }
  Group shifted(size_t offset) const { return {first + offset, count}; }

  // From an array of shape (batch, rows, columns).
  Matrix load(const Scalar* array, int rows, int columns) const {
    Matrix result(rows, columns);
    const int size = result.size();
    for (int lane = 0; lane < LANES; lane++) {
      const Scalar* own = array + index(lane) * size;
      for (int entry = 0; entry < size; entry++) {
        result[entry].re[lane] = own[entry].real();
        result[entry].im[lane] = own[entry].imag();
      }
    }
    return result;
  }

  Complex load(const Scalar* array) const { return load(array, 1, 1)[0]; }

  void store(const Matrix& values, Scalar* array) const {
    const int size = values.size();
    for (int lane = 0; lane < count; lane++) {
      Scalar* own = array + index(lane) * size;
      for (int entry = 0; entry < size; entry++) own[entry] = {values[entry].re[lane], values[entry].im[lane]};
    }
  }

  void store(Complex values, Scalar* array) const {
    for (int lane = 0; lane < count; lane++) array[index(lane)] = {values.re[lane], values.im[lane]};
  }

  void store(Real values, double* array) const {
    for (int lane = 0; lane < count; lane++) array[index(lane)] = values[lane];
  }

  void store(Mask values, bool* array) const {
    for (int lane = 0; lane < count; lane++) array[index(lane)] = values[lane] != 0;
  }
};
