// One small regression per level of a grouping.
#pragma once

#include "support/columns.hpp"

namespace panelcraft {

// One row per unit. A regressor that earlier ones span within a unit has NaN in `params` and `breads`.
struct UnitRegressions {
  RowMatrix params;
  RowMatrix breads;  // (X'W X)^-1, row-major; its diagonal alone unless `whole_breads`
  Vector rss;        // zero where the fit is exact to rounding
};

// Regresses the last column on the others.
UnitRegressions unit_regressions(const Columns& x, const Grouping& units, const double* weights,
                                 bool whole_breads);

// Each row holds a symmetric matrix V; returns (V + shift)^-1, or NaN where that is not positive definite.
RowMatrix invert_each(const Eigen::Ref<const RowMatrix>& matrices, const Matrix& shift);

}  // namespace panelcraft
