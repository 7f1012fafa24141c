#include "absorb/grouped_rows.hpp"

#include <algorithm>

#include "groups/sums.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

template <class T>
const T* in_order(const RowOrder& order, const T* values, std::vector<std::vector<T>>& store) {
  if (!values || order.rows.empty()) return values;
  T* const ordered = store.emplace_back(order.rows.size()).data();
  parallel_ranges(Index(order.rows.size()), kChunkRows, 2, [&](Index begin, Index end) {
    for (Index at = begin; at < end; ++at) ordered[at] = values[order.rows[at]];
  });
  return ordered;
}

}  // namespace

GroupedRows::Sorted::Sorted(const Grouping& eliminated, const std::vector<Component>& others) {
  if (others.empty()) {  // nothing will read the rows
    order.starts.assign(eliminated.levels + 1, 0);
    return;
  }
  order = order_rows(eliminated);
  const std::vector<Index> offsets = table_offsets(others);
  const Index rows = eliminated.rows;
  for (std::size_t o = 0; o < others.size(); ++o) {
    const bool same_codes = o > 0 && others[o].groups.codes == others[o - 1].groups.codes;
    const Code* codes =
        same_codes ? links.back().codes : in_order(order, others[o].groups.codes, stored_codes);
    links.push_back({codes, nullptr, offsets[o], is_scattered(codes + rows / 2, rows - rows / 2, 8)});
  }
}

GroupedRows::GroupedRows(const Effect& eliminated, const std::vector<Component>& others,
                         const double* weights, const GroupedRows* same_codes)
    : rows_(eliminated.groups.rows),
      sorted_(same_codes ? same_codes->sorted_ : std::make_shared<const Sorted>(eliminated.groups, others)),
      inverse_norms_(eliminated.columns()),
      others_(sorted_->links) {
  const Index groups = eliminated.groups.levels, basis_size = Index(eliminated.basis.size());
  const std::vector<Index> offsets = table_offsets(others);
  other_norms_.resize(offsets.back());
  const Index other_count = Index(others.size());
  Team(basis_size + other_count, 4.0 * double(rows_)).run([&](Index k, int) {
    if (k < basis_size) {
      const Vector norms = level_norms({eliminated.groups, eliminated.basis[k]}, weights);
      inverse_norms_.segment(k * groups, groups) = (norms.array() > 0).select(norms.cwiseInverse(), 0.0);
    } else {
      const Index o = k - basis_size;
      other_norms_.segment(offsets[o], others[o].groups.levels) = level_norms(others[o], weights);
    }
  });

  const RowOrder& order = sorted_->order;
  for (const double* values : eliminated.basis) basis_.push_back(in_order(order, values, stored_values_));
  for (Index o = 0; o < other_count; ++o)
    others_[o].values = in_order(order, others[o].values, stored_values_);
  design_ = {order.starts.data(),
             groups,
             in_order(order, weights, stored_values_),
             basis_.data(),
             inverse_norms_.data(),
             basis_size,
             others_.data(),
             other_count};
}

std::vector<Index> GroupedRows::cut_groups(Index chunk_rows) const {
  Index chunks = ceil_div(rows_, chunk_rows);
  if (rows_ > 4 * kChunkRows) chunks += chunks % 2;
  const auto& starts = sorted_->order.starts;
  std::vector<Index> cuts{0};
  for (Index chunk = 1; chunk < chunks; ++chunk) {
    const auto start = std::lower_bound(starts.begin(), starts.end(), rows_ * chunk / chunks);
    cuts.push_back(start - starts.begin());
  }
  cuts.push_back(design_.groups);
  return cuts;
}

RowMatrix GroupedRows::image(const double* sums, const double* b, Index width) const {
  const std::vector<Index> cuts = cut_groups(std::max(2 * kChunkRows, 32 * size()));
  const Team team(Index(cuts.size()) - 1, double(rows_) * double(width));
  RowMatrix total = RowMatrix::Zero(size(), width);
  std::vector<RowMatrix> partials(team.slots());
  const auto apply = [&](Index task, int slot) {
    partials[slot].setZero(size(), width);
    simd::kernels().eliminate(design_, cuts[task], cuts[task + 1],
                              {sums, b, partials[slot].data(), nullptr, width});
  };
  team.run(apply, [&](Index, int slot) { total += partials[slot]; });
  return total;
}

void GroupedRows::back_substitute(double* sums, const double* b, Index width) const {
  const double cost = double(rows_) / double(design_.groups + 1) * double(width);
  parallel_ranges(design_.groups, design_.groups / 64 + 1, cost, [&](Index first, Index last) {
    simd::kernels().eliminate(design_, first, last, {sums, b, nullptr, sums, width});
  });
}

}  // namespace panelcraft
