#pragma once

#include "support/columns.hpp"

namespace panelcraft {

// The sum over entities, and over pairs of their rows at most `lags` periods apart, of
// (1 - distance / (lags + 1)) s_t s_u'. Distances are differences of `positions`, so gaps count.
Matrix bartlett_sum(const Columns& scores, const Grouping& entities, const std::int64_t* positions,
                    std::int64_t lags);

}  // namespace panelcraft
