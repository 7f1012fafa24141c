// Rows located by entity and calendar position.
#pragma once

#include "groups/structure.hpp"

namespace panelcraft {

// Orders each entity's rows by `positions`. Unlike order_rows, this always fills `rows`.
RowOrder order_by_time(const Grouping& entities, const std::int64_t* positions);

// out[i] = the row of the same entity `periods` positions before row i, or -1. Negative `periods` look ahead.
void lagged_rows(const Grouping& entities, const std::int64_t* positions, std::int64_t periods, Code* out);

}  // namespace panelcraft
