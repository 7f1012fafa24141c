// Unit-root tests that first take out what the units share. The detail "tested" has the series that are left.
#pragma once

#include "series/unit_root.hpp"

namespace panelcraft {

// Bai and Ng's (2004) ADF t-ratios of the idiosyncratic parts, with the "factors" as a detail.
Outcome panic(const SeriesPanel& panel, const UnitRootOptions& options);

// Chang's test on those parts.
Outcome chang_after_factors(const SeriesPanel& panel, const UnitRootOptions& options);

// Chang's test on the series times the inverse root of their errors' correlation matrix.
Outcome chang_after_whitening(const SeriesPanel& panel, const UnitRootOptions& options);

// For one unit whose variables are r factors: Bai and Ng's MQ_c for r stochastic trends, and as the detail
// "by_count", for 1 to r of them.
Outcome stochastic_trends(const SeriesPanel& panel, const UnitRootOptions& options);

}  // namespace panelcraft
