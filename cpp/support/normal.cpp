#include "support/normal.hpp"

#include <cmath>

namespace panelcraft {
namespace {

constexpr double kRootTwoPi = 2.5066282746310002, kRootTwo = 1.4142135623730951;

}  // namespace

double normal_cdf(double z) { return std::erfc(-z / kRootTwo) / 2; }

double normal_quantile(double p) {
  if (p > 0.5) return -normal_quantile(1 - p);
  // Within 3e-3 (Abramowitz and Stegun, 26.2.22); each of Halley's steps then cubes the error.
  const double t = std::sqrt(-2 * std::log(p));
  double z = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t;
  for (int step = 0; step < 2; ++step) {
    const double newton = (normal_cdf(z) - p) * kRootTwoPi * std::exp(z * z / 2);
    z -= newton / (1 + z * newton / 2);
  }
  return z;
}

}  // namespace panelcraft
