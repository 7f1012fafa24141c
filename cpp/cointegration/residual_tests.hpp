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

// Values: Kao's df_rho, df_t, df_rho_star, df_t_star and adf, then the ADF ratio without the second
// correction, and the lags. Units: the residual variance of their own regressions.
Outcome kao(const SeriesPanel& panel, const EquationOptions& options);

// Values, not yet standardised: Pedroni's panel v, rho, t and ADF, then group rho, t and ADF.
// Units: the ADF ratio, its lags, and the rho and t statistics.
Outcome pedroni(const SeriesPanel& panel, const EquationOptions& options);

// Leaves the residuals as the sweep's last column. False if the regressors are collinear or fit exactly.
bool regress_levels(const MatrixView& unit, Index trend, Sweep& sweep);

}  // namespace panelcraft
