// Larsson and Lyhagen's (2007) panel VECM: each relation lies within one unit, and all else is free.
#pragma once

#include "cointegration/vecm.hpp"

namespace panelcraft {

// `system` is one series whose variables are those of `units` units side by side.
// Values: the likelihood at `rank` relations per unit, NaN unless it converged, and that of the unrestricted
// system. Details: the likelihood after each step, beta, and the coefficients.
Outcome larsson_lyhagen(const SeriesPanel& system, Index units, VecmShape shape, Index rank,
                        Index max_rounds);

}  // namespace panelcraft
