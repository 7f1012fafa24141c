// Ways to resample some units: entities, clusters, or the cross-sections of a panel in date order.
#pragma once

#include <vector>

#include "resample/random.hpp"
#include "support/types.hpp"

namespace panelcraft {

struct Draw {
  std::vector<Code> units;  // those drawn, in order; empty for wild weights and the jackknife
  std::vector<double>
      multipliers;            // by unit: its wild weight, or how often it was drawn; empty for the jackknife
  Index left_out = -1;        // by the jackknife
  RandomStream stream{0, 0};  // for Kind::streams
};

struct Scheme {
  enum class Kind {
    units,              // with replacement
    moving_blocks,      // runs of `block_length` units
    stationary_blocks,  // runs of geometric length with that mean, wrapping round
    jackknife,          // replication r leaves out unit r
    streams,            // the statistic makes its own data from the replication's stream
    rademacher,
    webb,
    mammen,
    sign_patterns,  // replication r has the signs of r's binary digits
  };

  Kind kind = Kind::units;
  Index size = 0;
  Index block_length = 1;
  std::uint64_t seed = 0;

  bool is_wild() const { return kind >= Kind::rademacher; }

  // Reuses the memory of `draw`.
  void fill(Index replication, Draw& draw) const;
};

}  // namespace panelcraft
