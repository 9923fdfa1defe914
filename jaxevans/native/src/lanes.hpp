// Real and complex numbers that hold one frequency in each lane of a vector register.
//
// All lanes run the same instructions. Where frequencies need different decisions, a Mask selects between results.
#pragma once

#include <cmath>
#include <complex>
#include <limits>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

constexpr int LANES = JAXEVANS_LANES;
constexpr double EPSILON = std::numeric_limits<double>::epsilon();
constexpr double NOT_A_NUMBER = std::numeric_limits<double>::quiet_NaN();
constexpr double INFINITE = std::numeric_limits<double>::infinity();
constexpr double TINY = 1e-300;  // added to a divisor that may be zero

using Scalar = std::complex<double>;
using Real = double __attribute__((vector_size(sizeof(double) * LANES)));
using Mask = decltype(Real{} < Real{});

struct Complex {
  Real re;
  Real im;

  Complex() = default;
  Complex(Real re, Real im) : re(re), im(im) {}
  // Copies go vector by vector. GCC's default for AVX2 copies in halves, and each load of such a copy stalls.
  Complex(const Complex& other) : re(other.re), im(other.im) {}
  Complex& operator=(const Complex& other) {
    re = other.re;
    im = other.im;
    return *this;
  }
};

inline Real all_lanes(double value) { return value - Real{}; }
inline Complex all_lanes(Scalar value) { return {all_lanes(value.real()), all_lanes(value.imag())}; }
inline Complex as_complex(Real value) { return {value, Real{}}; }
inline Complex one() { return as_complex(all_lanes(1.0)); }

inline bool any(Mask mask) {
#if defined(__AVX512DQ__) && JAXEVANS_LANES == 8
  return _mm512_movepi64_mask(__m512i(mask)) != 0;
#elif defined(__AVX2__) && JAXEVANS_LANES == 4
  return _mm256_movemask_pd(__m256d(mask)) != 0;
#else
  bool found = false;
  for (int lane = 0; lane < LANES; lane++) found |= mask[lane] != 0;
  return found;
#endif
}

inline Real select(Mask mask, Real yes, Real no) { return mask ? yes : no; }
inline Complex select(Mask mask, Complex yes, Complex no) {
  return {select(mask, yes.re, no.re), select(mask, yes.im, no.im)};
}

inline Real larger(Real a, Real b) { return select(a > b, a, b); }
inline Real smaller(Real a, Real b) { return select(a < b, a, b); }
inline Mask is_finite(Real value) { return value - value == 0; }

inline Real square_root(Real value) {
  for (int lane = 0; lane < LANES; lane++) value[lane] = std::sqrt(value[lane]);
  return value;
}

inline Real power(Real value, double exponent) {
  for (int lane = 0; lane < LANES; lane++) value[lane] = std::pow(value[lane], exponent);
  return value;
}

inline Real logarithm(Real value) {
  for (int lane = 0; lane < LANES; lane++) value[lane] = std::log(value[lane]);
  return value;
}

inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator-(Complex a) { return {-a.re, -a.im}; }
inline Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
inline Complex operator*(Real a, Complex b) { return {a * b.re, a * b.im}; }
inline Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
inline void operator+=(Complex& a, Complex b) { a = a + b; }
inline void operator-=(Complex& a, Complex b) { a = a - b; }
inline Complex conjugate(Complex a) { return {a.re, -a.im}; }
inline Complex times_i(Complex a) { return {-a.im, a.re}; }
inline Real squared_modulus(Complex a) { return a.re * a.re + a.im * a.im; }
inline Real modulus(Complex a) { return square_root(squared_modulus(a)); }
inline Complex reciprocal(Complex a) { return (1 / squared_modulus(a)) * conjugate(a); }

// sum += a b, written so that it becomes four fused multiply-adds.
inline void add_product(Complex& sum, Complex a, Complex b) {
  sum.re += a.re * b.re;
  sum.im += a.re * b.im;
  sum.re -= a.im * b.im;
  sum.im += a.im * b.re;
}

// sum += conj(a) b
inline void add_conjugate_product(Complex& sum, Complex a, Complex b) {
  sum.re += a.re * b.re;
  sum.im += a.re * b.im;
  sum.re += a.im * b.im;
  sum.im -= a.im * b.re;
}

inline void subtract_product(Complex& sum, Complex a, Complex b) {
  sum.re -= a.re * b.re;
  sum.im -= a.re * b.im;
  sum.re += a.im * b.im;
  sum.im -= a.im * b.re;
}

inline Complex logarithm(Complex a) {
  Complex result = {};
  for (int lane = 0; lane < LANES; lane++) {
    result.re[lane] = std::log(std::hypot(a.re[lane], a.im[lane]));
    result.im[lane] = std::atan2(a.im[lane], a.re[lane]);
  }
  return result;
}

inline Complex exponential(Complex a) {
  Complex result = {};
  for (int lane = 0; lane < LANES; lane++) {
    const Scalar value = std::exp(Scalar(a.re[lane], a.im[lane]));
    result.re[lane] = value.real();
    result.im[lane] = value.imag();
  }
  return result;
}

// Either of the two square roots.
inline Complex some_square_root(Complex a) {
  const Real major = square_root((modulus(a) + larger(a.re, -a.re)) / 2);
  const Real minor = a.im / (2 * major + TINY);
  return select(a.re >= 0, Complex{major, minor}, Complex{minor, major});
}
