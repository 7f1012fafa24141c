// Each unit's long-run slopes of y, the first variable, on the m others.
//
// The details have a row for each unit: "triangles" holds R (m x m, column-major) and "targets" holds z. The
// slopes solve R b = z, and their covariance is the unit's long-run "variance" times (R'R)^-1.
#pragma once

#include "cointegration/residual_tests.hpp"

namespace panelcraft {

Outcome fully_modified(const SeriesPanel& panel, const EquationOptions& options);
Outcome dynamic_ols(const SeriesPanel& panel, const EquationOptions& options);

}  // namespace panelcraft
