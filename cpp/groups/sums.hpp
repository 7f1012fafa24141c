// D'W X for dummy-like D: the sums behind group means, absorbed effects and cluster scores.
#pragma once

#include <vector>

#include "support/columns.hpp"

namespace panelcraft {

// The width of a table for this many columns: the vector kernels work on four at a time.
Index table_width(Index columns);

// A table stacks the levels of its components; this is where each begins, and then the total.
std::vector<Index> table_offsets(const std::vector<Component>& components);

// Weighted moments of each column, less its shift.
struct ColumnMoments {
  Vector sums, squares;
};

// The table D'W (X - shift), in one pass over X. Null `weights` stand for ones.
RowMatrix group_sums(const Columns& x, const std::vector<Component>& components, const double* weights,
                     const Vector& shift, ColumnMoments* moments = nullptr);

// diag(D'W D) for one component.
Vector level_norms(const Component& component, const double* weights);

}  // namespace panelcraft
