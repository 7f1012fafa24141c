#include "resample/scheme.hpp"

#include <cmath>

namespace panelcraft {
namespace {

using Kind = Scheme::Kind;

// Each has mean zero and variance one. Mammen's also has a third moment of one.
void fill_weights(Kind kind, Index replication, RandomStream& random, std::vector<double>& weights) {
  const double root = std::sqrt(5.0), inner = std::sqrt(0.5), outer = std::sqrt(1.5);
  const double webb[] = {-outer, -1, -inner, inner, 1, outer};
  std::uint64_t signs = std::uint64_t(replication);
  for (std::size_t g = 0; g < weights.size(); ++g, signs >>= 1) {
    if (kind == Kind::rademacher && g % 32 == 0) signs = random.bits();
    if (kind == Kind::webb) {
      weights[g] = webb[random.below(6)];
    } else if (kind == Kind::mammen) {
      weights[g] = random.chance((root + 1) / (2 * root)) ? (1 - root) / 2 : (1 + root) / 2;
    } else {
      weights[g] = 1.0 - 2.0 * double(signs & 1);
    }
  }
}

void fill_units(const Scheme& scheme, RandomStream& random, std::vector<Code>& units) {
  const auto size = std::uint32_t(scheme.size), length = std::uint32_t(scheme.block_length);
  for (std::uint32_t at = 0; at < size; ++at) {
    if (scheme.kind == Kind::units) {
      units[at] = Code(random.below(size));
    } else if (scheme.kind == Kind::moving_blocks) {
      units[at] = at % length == 0 ? Code(random.below(size - length + 1)) : units[at - 1] + 1;
    } else {
      units[at] =
          at == 0 || random.below(length) == 0 ? Code(random.below(size)) : (units[at - 1] + 1) % Code(size);
    }
  }
}

}  // namespace

void Scheme::fill(Index replication, Draw& draw) const {
  require(size >= 1 && size <= INT32_MAX && block_length >= 1 && block_length <= size && replication >= 0,
          "the scheme's sizes are out of range");
  if (kind == Kind::jackknife) {
    require(replication < size, "the jackknife has one replication per unit");
    draw.left_out = replication;
    return;
  }
  RandomStream random(seed, std::uint64_t(replication));
  if (kind == Kind::streams) {
    draw.stream = random;
    return;
  }
  draw.multipliers.assign(size, 0.0);
  if (is_wild()) return fill_weights(kind, replication, random, draw.multipliers);
  draw.units.resize(size);
  fill_units(*this, random, draw.units);
  for (const Code unit : draw.units) ++draw.multipliers[unit];
}

}  // namespace panelcraft
