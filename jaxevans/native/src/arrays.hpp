// NumPy arrays on their way in and out. Every shape is checked here, before any kernel reads through a pointer.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/tuple.h>

#include <memory>
#include <stdexcept>
#include <string>

#include "matrices.hpp"

namespace nb = nanobind;

constexpr size_t MAX_EXTENT = 1 << 24;  // of any axis but the batch and those of a matrix, so that indices fit an int
constexpr size_t MAX_TERMS = 4096;
constexpr size_t ANY = size_t(-1);

template <typename Number>
using Input = nb::ndarray<const Number, nb::c_contig, nb::device::cpu>;

template <typename Number>
using Output = nb::ndarray<nb::numpy, Number>;

// Python sees a ValueError.
inline void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

// The array's data, if it has this shape.
template <typename Number>
const Number* checked(const char* name, const Input<Number>& array, std::initializer_list<size_t> shape) {
  bool fits = array.is_valid() && array.ndim() == shape.size();
  size_t axis = 0;
  for (const size_t extent : shape) {
    fits = fits && (extent == ANY || array.shape(axis) == extent);
    axis++;
  }
  if (!fits) {
    std::string expected;
    for (const size_t extent : shape)
      expected += (expected.empty() ? "" : ", ") + (extent == ANY ? "any" : std::to_string(extent));
    require(false, std::string(name) + " must have the shape (" + expected + ")");
  }
  return array.data();
}

inline int bounded(const char* name, size_t value, size_t low, size_t high) {
  if (value < low || high < value)
    require(false, std::string(name) + " must be from " + std::to_string(low) + " to " + std::to_string(high));
  return int(value);
}

// A new array, which Python will own.
template <typename Number>
Output<Number> output(std::initializer_list<size_t> shape, bool zeroed = false) {
  double size = 1;
  for (const size_t extent : shape) size *= double(extent);
  if (size > 1e12) throw std::bad_alloc();
  const size_t count = size_t(size) + 1;
  void* data = zeroed ? std::calloc(count, sizeof(Number)) : std::malloc(count * sizeof(Number));
  if (!data) throw std::bad_alloc();
  const nb::capsule owner(data, [](void* owned) noexcept { std::free(owned); });
  return Output<Number>(data, shape, owner);
}

// Terms, weights, rho, split and adjoint.
using MatricesInput = std::tuple<Input<double>, Input<Scalar>, Input<Scalar>, size_t, bool>;

inline Matrices checked(const MatricesInput& input, size_t points = ANY, size_t batch = ANY, size_t order = ANY) {
  const auto& [terms, weights, rho, split, adjoint] = input;
  Matrices result{};
  result.rho = checked("rho", rho, {batch});
  result.batch = rho.shape(0);
  checked("terms", terms, {ANY, points, ANY, order, ANY});
  result.shared = terms.shape(0) == 1;
  result.terms = checked("terms", terms, {result.shared ? 1 : result.batch, ANY, ANY, ANY, terms.shape(3)});
  result.points = bounded("the number of points", terms.shape(1), 1, MAX_EXTENT);
  result.count = bounded("the number of terms", terms.shape(2), 1, MAX_TERMS);
  result.order = bounded("the order of the matrix", terms.shape(3), 1, MAX_ORDER);
  result.weights = checked("weights", weights, {result.batch, terms.shape(2), 2});
  result.split = bounded("split", split, 0, terms.shape(3));
  result.adjoint = adjoint;
  return result;
}

// New arrays for a gradient in the fields of `Matrices`. Unless it is wanted, that in the terms has no points.
struct GradientOutput {
  Output<Scalar> terms, weights, rho;

  GradientOutput(const Matrices& of, bool in_terms)
      : terms(output<Scalar>(
            {of.batch, size_t(in_terms ? of.points : 0), size_t(of.count), size_t(of.order), size_t(of.order)}, true)),
        weights(output<Scalar>({of.batch, size_t(of.count), 2})),
        rho(output<Scalar>({of.batch})) {}

  GradientArrays arrays() { return {terms.shape(1) ? terms.data() : nullptr, weights.data(), rho.data()}; }
  nb::tuple to_python() { return nb::make_tuple(terms, weights, rho); }
};
