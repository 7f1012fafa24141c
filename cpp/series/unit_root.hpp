// Panel unit-root statistics, up to the step that needs a table. Each unit's row starts [its statistic, its
// lags].
#pragma once

#include "series/adf.hpp"

namespace panelcraft {

struct UnitRootOptions {
  enum class Convention { table, plm, gretl };

  Index trend = 1;
  LagRule rule;
  bool dfcor = true, is_robust = false;
  Index bandwidth = -1;  // negative for the test's default
  Convention convention = Convention::table;
  Index factors = -1, max_factors = 0;  // negative to choose by Bai and Ng's IC2
};

// Values: the mean t-ratio.
Outcome unit_adf(const SeriesPanel& panel, const UnitRootOptions& options);

// Values: rho - 1 and its t-ratio, from one regression without lags. Units also have their residual variance.
Outcome levin_lin(const SeriesPanel& panel, const UnitRootOptions& options);

// Values: t_delta, the factor N T~ S se / s^2 on mu, T~, and the bandwidth. Units also have their ratio of
// deviations.
Outcome levin_lin_chu(const SeriesPanel& panel, const UnitRootOptions& options);

// Values: lambda.
Outcome breitung(const SeriesPanel& panel, const UnitRootOptions& options);

// Values: the mean of the units' LM, and their pooled LM. Units also have its numerator and denominator.
Outcome hadri(const SeriesPanel& panel, const UnitRootOptions& options);

// Values: the mean CADF t-ratio, and the mean after truncation.
Outcome cips(const SeriesPanel& panel, const UnitRootOptions& options);

// Values: Chang's S_N.
Outcome chang(const SeriesPanel& panel, const UnitRootOptions& options);

}  // namespace panelcraft
