// Tests for a unit root in the residuals of y, the first variable, on the rest.
#pragma once

#include "series/panel.hpp"

namespace panelcraft {

struct Range {
  Index low = 0, high = 0;
};

struct EquationOptions {
  Index trend = 1;
  Range lags, leads;     // chosen by AIC where they are not one number
  Index bandwidth = -1;  // see bandwidth_or_default
  bool follows_stata = false;
};

// Kao's five statistics, and "adf_plain", the ADF ratio without the second correction.
Outcome kao(const SeriesPanel& panel, const EquationOptions& options);

// Pedroni's seven statistics, not yet standardised.
Outcome pedroni(const SeriesPanel& panel, const EquationOptions& options);

// Leaves the residuals as the sweep's last column. False if the regressors are collinear or fit exactly.
bool regress_levels(const MatrixView& unit, Index trend, Sweep& sweep);

}  // namespace panelcraft
