// Unit-root tests that first take out what the units share. Their details are [the series that were tested,
// the factors].
#pragma once

#include "series/unit_root.hpp"

namespace panelcraft {

// Bai and Ng's (2004) ADF t-ratios of the idiosyncratic parts. Values: their mean, and the number of factors.
Outcome panic(const SeriesPanel& panel, const UnitRootOptions& options);

// Chang's test on those parts. Values: S_N, and the number of factors.
Outcome chang_after_factors(const SeriesPanel& panel, const UnitRootOptions& options);

// Chang's test on the series times the inverse root of their errors' correlation matrix. Values: S_N.
Outcome chang_after_whitening(const SeriesPanel& panel, const UnitRootOptions& options);

// For one unit whose variables are r factors. Values: Bai and Ng's MQ_c for 1 to r stochastic trends.
Outcome stochastic_trends(const SeriesPanel& panel, const UnitRootOptions& options);

}  // namespace panelcraft
