// Powers of I - H_gg, where H_gg is a cluster's block of the hat matrix, without forming that block.
#pragma once

#include <vector>

#include "support/columns.hpp"

namespace panelcraft {

// Effects as sparse columns, on rows that are scaled by the root of their weight. The components of each list
// number their levels together.
struct SparseEffects {
  std::vector<Component> inside;  // Q: orthonormal columns, each within one cluster
  std::vector<Component> others;  // D
  const double* inverse;          // P: a generalised inverse of D'M D, for M = I - Q Q'
};

// Writes (I - H_gg)^-power times each of the `values` to the column-major `adjusted`. H is U U', plus
// M D P D'M if there are `effects`; `basis` is U, with U'W U = I. The inverse is a pseudo-inverse: directions
// that one cluster alone determines have an eigenvalue of one. Returns each column's squared length in them.
Vector cluster_leverage(const Columns& basis, const SparseEffects* effects, const Grouping& clusters,
                        const double* weights, double power, const Columns& values, double* adjusted);

}  // namespace panelcraft
