// Smoothing kernels on four points at once. A part of kernels.cpp, with internal linkage: see quad.hpp.
#pragma once

#include "simd/kernels.hpp"
#include "simd/quad.hpp"

namespace panelcraft::simd {
namespace {

constexpr double kLogTwo = 0.6931471805599453;

constexpr double taylor_term(int power) { return power == 0 ? 1 : taylor_term(power - 1) * kLogTwo / power; }

template <int Power, int Degree>
inline Quad taylor_tail(Quad f) {
  constexpr double term = taylor_term(Power);
  if constexpr (Power == Degree) {
    return splat(term);
  } else {
    return multiply_add(taylor_tail<Power + 1, Degree>(f), f, splat(term));
  }
}

// 2^t for t <= 0, as 2^n 2^f with |f| <= 1/2. The error is 7e-9 at degree 7, and rounding at degree 12.
template <int Degree>
inline Quad power_of_two(Quad t) {
  const Quad shift =
      splat(6755399441055744.0 + 1023);  // adding 1.5 * 2^52 rounds, and leaves n in the low bits
  t = maximum(t, splat(-1023));          // whose exponent field is zero
  const Quad rounded = t + shift;
  return taylor_tail<0, Degree>(t - (rounded - shift)) * low_bits_as_exponent(rounded);
}

// A positive `Dimensions` is the window's, known while compiling.
template <int Degree, int Dimensions>
void weigh_gaussian(const Window& window, const double* centre, const double* points, Size stride, Size count,
                    double* out) {
  const Size dimensions = Dimensions ? Dimensions : window.dimensions;
  const double* const inverses = window.inverse_bandwidths;
  for (Size i = 0; i < count; i += 4) {
    Quad squares = splat(0);
    for (Size k = 0; k < dimensions; ++k) {
      const Quad u = (load(points + k * stride + i) - splat(centre[k])) * splat(inverses[k]);
      squares = multiply_add(u, u, squares);
    }
    store(out + i, squares * splat(-0.5 / kLogTwo));
  }
  // Apart from the distances, so that the processor can overlap several of these long chains.
  for (Size i = 0; i < count; i += 8) {
    const Quad low = power_of_two<Degree>(load(out + i)), high = power_of_two<Degree>(load(out + i + 4));
    store(out + i, low), store(out + i + 4, high);
  }
}

template <Shape Kind>
inline Quad compact_profile(Quad u) {
  const Quad zero = splat(0), one = splat(1), size = maximum(u, zero - u);
  if constexpr (Kind == Shape::uniform) return one_if_at_most(size, one);
  const Quad power = Kind == Shape::triangular ? size : Kind == Shape::tricube ? size * u * u : u * u;
  const Quad base = maximum(one - power, zero);
  if constexpr (Kind == Shape::biweight) return base * base;
  return Kind == Shape::triweight || Kind == Shape::tricube ? base * base * base : base;
}

template <Shape Kind>
void weigh_compact(const Window& window, const double* centre, const double* points, Size stride, Size count,
                   double* out) {
  for (Size k = 0; k < window.dimensions; ++k) {
    const Quad middle = splat(centre[k]), inverse = splat(window.inverse_bandwidths[k]);
    for (Size i = 0; i < count; i += 4) {
      const Quad factor = compact_profile<Kind>((load(points + k * stride + i) - middle) * inverse);
      store(out + i, k == 0 ? factor : factor * load(out + i));
    }
  }
}

void weigh(const Window& window, const double* centre, const double* points, Size stride, Size count,
           double* out) {
  const bool plane = window.dimensions == 2;
  const decltype(&weigh) by_shape[] = {window.is_rough
                                           ? (plane ? weigh_gaussian<7, 2> : weigh_gaussian<7, 0>)
                                           : (plane ? weigh_gaussian<12, 2> : weigh_gaussian<12, 0>),
                                       weigh_compact<Shape::epanechnikov>,
                                       weigh_compact<Shape::biweight>,
                                       weigh_compact<Shape::triweight>,
                                       weigh_compact<Shape::tricube>,
                                       weigh_compact<Shape::triangular>,
                                       weigh_compact<Shape::uniform>};
  by_shape[int(window.shape)](window, centre, points, stride, count, out);
}

}  // namespace
}  // namespace panelcraft::simd
