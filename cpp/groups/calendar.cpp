#include "groups/calendar.hpp"

#include <algorithm>
#include <numeric>

#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kEntitiesPerTask = 1024;

double rows_per_entity(const Grouping& entities) {
  return double(entities.rows) / double(entities.levels + 1);
}

}  // namespace

RowOrder order_by_time(const Grouping& entities, const std::int64_t* positions) {
  RowOrder order = order_rows(entities);
  if (order.rows.empty()) {
    order.rows.resize(entities.rows);
    std::iota(order.rows.begin(), order.rows.end(), 0);
  }
  const auto earlier = [&](Code a, Code b) { return positions[a] < positions[b]; };
  parallel_ranges(entities.levels, kEntitiesPerTask, rows_per_entity(entities), [&](Index first, Index last) {
    for (Index g = first; g < last; ++g) {
      const auto begin = order.rows.begin() + order.starts[g], end = order.rows.begin() + order.starts[g + 1];
      if (!std::is_sorted(begin, end, earlier)) std::sort(begin, end, earlier);
    }
  });
  return order;
}

void lagged_rows(const Grouping& entities, const std::int64_t* positions, std::int64_t periods, Code* out) {
  const RowOrder order = order_by_time(entities, positions);
  parallel_ranges(entities.levels, kEntitiesPerTask, rows_per_entity(entities), [&](Index first, Index last) {
    for (Index g = first; g < last; ++g) {
      const Index end = order.starts[g + 1];
      for (Index at = order.starts[g], source = at; at < end; ++at) {
        const std::int64_t wanted = positions[order.rows[at]] - periods;
        while (source < end && positions[order.rows[source]] < wanted) ++source;
        const bool found = source < end && positions[order.rows[source]] == wanted;
        out[order.rows[at]] = found ? order.rows[source] : -1;
      }
    }
  });
}

}  // namespace panelcraft
