#pragma once

#include "support/columns.hpp"

namespace panelcraft {

// Where an entry of a symmetric matrix lies, when its upper triangle is stored column by column.
inline Index packed(Index i, Index j) { return i <= j ? j * (j + 1) / 2 + i : i * (i + 1) / 2 + j; }

// X_g'W X_g for each level, as one packed row.
RowMatrix cluster_grams(const Columns& x, const Grouping& clusters, const double* weights);

}  // namespace panelcraft
