// Smoothing kernels on a vector of points at once. A part of kernels.cpp, with internal linkage: see
// quad.hpp.
#pragma once

#include "simd/kernels.hpp"
#include "simd/quad.hpp"

namespace panelcraft::simd {
namespace {

constexpr double kLogTwo = 0.6931471805599453;

constexpr double taylor_term(int power) { return power == 0 ? 1 : taylor_term(power - 1) * kLogTwo / power; }

template <int Power, int Count>
inline void horner(const Wide* f, Wide* sums) {
  constexpr double term = taylor_term(Power);
  for (int c = 0; c < Count; ++c) sums[c] = multiply_add(sums[c], f[c], splat_wide(term));
  if constexpr (Power > 0) horner<Power - 1, Count>(f, sums);
}

// Replaces `Count` vectors of t <= 0 by 2^t, as 2^n 2^f with |f| <= 1/2. The error is 7e-9 at degree 7, and
// rounding at degree 12. The vectors go in step, since each one's chain of products is long.
template <int Degree, int Count>
inline void raise_two(double* values) {
  constexpr double top = taylor_term(Degree);
  const Wide shift =
      splat_wide(6755399441055744.0 + 1023);  // adding 1.5 * 2^52 rounds, and leaves n in the low bits
  Wide f[Count], scales[Count], sums[Count];
  for (int c = 0; c < Count; ++c) {
    const Wide t = maximum(load_wide(values + c * kWide), splat_wide(-1023)),
               rounded = t + shift;  // -1023 gives zero
    f[c] = t - (rounded - shift), scales[c] = low_bits_as_exponent(rounded), sums[c] = splat_wide(top);
  }
  horner<Degree - 1, Count>(f, sums);
  for (int c = 0; c < Count; ++c) store(values + c * kWide, sums[c] * scales[c]);
}

// A positive `Dimensions` is the window's, known while compiling.
template <int Degree, int Dimensions>
void weigh_gaussian(const Window& window, const double* centre, const double* points, Size stride, Size count,
                    double* out) {
  const Size dimensions = Dimensions ? Dimensions : window.dimensions;
  const double* inverses = window.inverse_bandwidths;
  double own[2][Dimensions + 1];  // which no store to `out` can alias
  for (Size k = 0; k < Dimensions; ++k) own[0][k] = centre[k], own[1][k] = inverses[k];
  if (Dimensions) centre = own[0], inverses = own[1];
  for (Size i = 0; i < count; i += kWide) {
    Wide squares = splat_wide(0);
    for (Size k = 0; k < dimensions; ++k) {
      const Wide u = (load_wide(points + k * stride + i) - splat_wide(centre[k])) * splat_wide(inverses[k]);
      squares = multiply_add(u, u, squares);
    }
    store(out + i, squares * splat_wide(-0.5 / kLogTwo));
  }
  Size i = 0;
  for (; i + 4 * kWide <= count; i += 4 * kWide) raise_two<Degree, 4>(out + i);
  for (; i < count; i += kWide) raise_two<Degree, 1>(out + i);
}

template <Shape Kind>
inline Wide compact_profile(Wide u) {
  const Wide zero = splat_wide(0), one = splat_wide(1), size = maximum(u, zero - u);
  if constexpr (Kind == Shape::uniform) return one_if_at_most(size, one);
  const Wide power = Kind == Shape::triangular ? size : Kind == Shape::tricube ? size * u * u : u * u;
  const Wide base = maximum(one - power, zero);
  if constexpr (Kind == Shape::biweight) return base * base;
  return Kind == Shape::triweight || Kind == Shape::tricube ? base * base * base : base;
}

template <Shape Kind>
void weigh_compact(const Window& window, const double* centre, const double* points, Size stride, Size count,
                   double* out) {
  for (Size k = 0; k < window.dimensions; ++k) {
    const Wide middle = splat_wide(centre[k]), inverse = splat_wide(window.inverse_bandwidths[k]);
    for (Size i = 0; i < count; i += kWide) {
      const Wide factor = compact_profile<Kind>((load_wide(points + k * stride + i) - middle) * inverse);
      store(out + i, k == 0 ? factor : factor * load_wide(out + i));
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
