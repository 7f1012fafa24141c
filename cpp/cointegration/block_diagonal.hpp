// Larsson and Lyhagen's (2007) panel VECM: each relation lies within one unit, and all else is free.
#pragma once

#include "cointegration/vecm.hpp"

namespace panelcraft {

// `system` is one series whose variables are those of `units` units side by side.
// "loglik" is at `rank` relations per unit, and NaN unless it converged; "loglik_full" is that of the
// unrestricted system. The "path" has the likelihood after each step.
Outcome larsson_lyhagen(const SeriesPanel& system, Index units, VecmShape shape, Index rank,
                        Index max_rounds);

}  // namespace panelcraft
