#include "resample/random.hpp"

#include <cmath>

namespace panelcraft {
namespace {

// Marsaglia and Tsang's (2000) ziggurat: layers of equal area that cover the density, the lowest with its
// tail.
struct Ziggurat {
  static constexpr int kLayers = 128;
  static constexpr double kTail = 3.442619855899, kArea = 9.91256303526217e-3;

  Ziggurat() {
    edge[0] = kArea / density(kTail), edge[1] = kTail, edge[kLayers] = 0;
    for (int i = 2; i < kLayers; ++i)
      edge[i] = std::sqrt(-2 * std::log(kArea / edge[i - 1] + density(edge[i - 1])));
  }

  static double density(double x) { return std::exp(-x * x / 2); }

  double
      edge[kLayers + 1];  // layer i spans |x| < edge[i], and lies wholly under the density within edge[i + 1]
};

const Ziggurat ziggurat;

}  // namespace

void RandomStream::normals(double* out, std::ptrdiff_t count) {
  const auto uniform = [this] { return (bits() + 0.5) / 4294967296.0; };
  for (double* const end = out + count; out < end;) {
    const std::uint32_t word = bits(), layer = word % Ziggurat::kLayers;
    const double x = (double(word / Ziggurat::kLayers) - 16777215.5) / 16777216.0 * ziggurat.edge[layer];
    if (std::abs(x) < ziggurat.edge[layer + 1]) {
      *out++ = x;
    } else if (layer == 0) {
      double beyond;
      do beyond = -std::log(uniform()) / Ziggurat::kTail;
      while (-2 * std::log(uniform()) < beyond * beyond);
      *out++ = std::copysign(Ziggurat::kTail + beyond, x);
    } else {
      const double low = Ziggurat::density(ziggurat.edge[layer]),
                   high = Ziggurat::density(ziggurat.edge[layer + 1]);
      if (low + uniform() * (high - low) < Ziggurat::density(x)) *out++ = x;
    }
  }
}

}  // namespace panelcraft
