// Functions of each cluster's block of the hat matrix, H_gg = U_g U_g', without forming a block larger than U
// is wide.
#pragma once

#include "support/columns.hpp"

namespace panelcraft {

// The inverses are pseudo-inverses: directions that one cluster alone determines have an eigenvalue of one.
struct ClusterLeverage {
  RowMatrix linked;  // by cluster and contrast l: U_g'(I - H_gg)^(-1/2) U_g l, as clusters x (contrasts x U's
                     // columns)
  RowMatrix
      own;  // l_s'U_g'U_g l_t without those directions, as clusters x (contrasts x contrasts) or its diagonal
  Vector alone;  // by contrast: its squared length in those directions
};

// `basis` is U, with U'W U = I. Writes (I - H_gg)^-power times each of the `values` to the column-major
// `adjusted`.
ClusterLeverage cluster_leverage(const Columns& basis, const Grouping& clusters, const double* weights,
                                 double power, const Columns& values, double* adjusted,
                                 const Matrix& contrasts, bool whole_own);

}  // namespace panelcraft
