// Complex numbers, as XLA stores them.
#pragma once

#include "dialect.hpp"

constexpr double TINY = 1e-300;

struct alignas(16) Complex {
  double re, im;
};

DEVICE Complex operator-(Complex a) { return {-a.re, -a.im}; }
DEVICE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
DEVICE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
DEVICE Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
DEVICE Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
DEVICE void operator+=(Complex& sum, Complex a) { sum = sum + a; }
DEVICE void operator-=(Complex& sum, Complex a) { sum = sum - a; }

DEVICE Complex one() { return {1, 0}; }
DEVICE Complex conjugate(Complex a) { return {a.re, -a.im}; }
DEVICE double squared_modulus(Complex a) { return a.re * a.re + a.im * a.im; }
DEVICE double modulus(Complex a) { return sqrt(squared_modulus(a)); }
DEVICE Complex reciprocal(Complex a) { return (1 / squared_modulus(a)) * conjugate(a); }
DEVICE Complex logarithm(Complex a) { return {log(modulus(a)), atan2(a.im, a.re)}; }

// Unlike `?:` on whole numbers, this never chooses between addresses, which would force both onto the stack.
DEVICE Complex either(bool is_first, Complex a, Complex b) { return {is_first ? a.re : b.re, is_first ? a.im : b.im}; }

// Either of the two.
DEVICE Complex some_square_root(Complex a) {
  const double larger = sqrt((modulus(a) + fabs(a.re)) / 2);
  const double smaller = a.im / (2 * larger + TINY);
  return a.re >= 0 ? Complex{larger, smaller} : Complex{smaller, larger};
}

// In this order, each product becomes one fused multiply-add.
DEVICE void add_product(Complex& sum, Complex a, Complex b) {
  sum = {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}
DEVICE void add_product(Complex& sum, double a, Complex b) { sum += a * b; }
DEVICE void subtract_product(Complex& sum, Complex a, Complex b) { add_product(sum, -a, b); }
