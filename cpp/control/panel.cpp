#include "control/panel.hpp"

#include <numeric>

namespace panelcraft {

std::vector<Segment::Pair> Segment::pairs(Index lag) const {
  std::vector<Pair> found;
  found.reserve(rows.size());
  for (Index later = 0, earlier = 0; later < size(); ++later) {
    while (positions[earlier] < positions[later] - lag) ++earlier;
    if (positions[earlier] == positions[later] - lag) found.push_back({later, earlier});
  }
  return found;
}

Segment Segment::part(int which) const {
  const Index begin = which == 2 ? size() / 2 : 0, end = which == 1 ? size() / 2 : size();
  return {
      unit, {rows.begin() + begin, rows.begin() + end}, {positions.begin() + begin, positions.begin() + end}};
}

void Segment::gather(const double* column, double* out) const {
  for (const Code row : rows) *out++ = column[row];
}

void Segment::gather_differences(const std::vector<Pair>& pairs, const double* column, double* out) const {
  for (const Pair& pair : pairs) *out++ = column[rows[pair.later]] - column[rows[pair.earlier]];
}

Segment ControlPanel::segment(Index unit) const {
  Segment result{unit,
                 std::vector<Code>(starts[unit + 1] - starts[unit]),
                 {positions.begin() + starts[unit], positions.begin() + starts[unit + 1]}};
  std::iota(result.rows.begin(), result.rows.end(), Code(starts[unit]));
  return result;
}

InstrumentList::InstrumentList(const ControlPanel& panel, const Instruments& instruments, Index unit,
                               Index d) {
  Vector wanted = Vector::Zero(panel.pool);
  for (Index e = 0; e < panel.endogenous; ++e) {
    const Index row = unit * panel.endogenous + e;
    if (instruments.is_cross_fitted() && instruments.uses_index[unit] != 0) {
      indices.push_back(instruments.index.col(e).data());
    } else if (d < 0 || e == d || instruments.is_cross_fitted()) {
      wanted += instruments.selected.row(row);
    }
  }
  for (Index k = 0; k < panel.pool; ++k) {
    if (wanted[k] != 0) pool.push_back(k);
  }
}

std::vector<const double*> InstrumentList::regressors(const ControlPanel& panel) const {
  std::vector<const double*> columns;
  for (Index j = 0; j < panel.exogenous; ++j) columns.push_back(panel.column(j));
  for (const Index k : pool) columns.push_back(panel.instrument(k));
  columns.insert(columns.end(), indices.begin(), indices.end());
  return columns;
}

}  // namespace panelcraft
