// Correlations between every pair of units, summed without being stored.
#pragma once

#include "support/columns.hpp"

namespace panelcraft {

// r is a pair's correlation on its T common periods, centred on those. A pair counts if T >= 2 and both vary.
struct PairSums {
  double pairs = 0;
  double correlations = 0;  // sum of sqrt(T) r
  double squares = 0;       // sum of T r^2
  double excess = 0;  // sum of 1 / (T - 1): by how much T r^2 exceeds one on average, for independent units

  PairSums& operator+=(const PairSums& other);
};

// Units that share a set of periods are handled as one block, so a balanced panel costs time linear in its
// units.
PairSums pairwise_correlations(const double* values, const Grouping& units, const std::int64_t* periods);

}  // namespace panelcraft
