// Each unit's long-run slopes of y, the first variable, on the m others.
//
// A unit's row is [its long-run variance, lags, leads, R (m x m, column-major), z (m)], where the slopes
// solve R b = z and their covariance is the variance times (R'R)^-1.
#pragma once

#include "cointegration/residual_tests.hpp"

namespace panelcraft {

Outcome fully_modified(const SeriesPanel& panel, const EquationOptions& options);
Outcome dynamic_ols(const SeriesPanel& panel, const EquationOptions& options);

}  // namespace panelcraft
