// The Schur complement S = D2'W D2 - C'(D1'W D1)^-1 C as a sparse matrix, where C = D1'W D2.
#pragma once

#include <Eigen/SparseCore>
#include <memory>
#include <optional>

#include "absorb/grouped_rows.hpp"
#include "support/memory.hpp"

namespace panelcraft {

using SparseMatrix = Eigen::SparseMatrix<double, Eigen::ColMajor, Code>;

// C by groups. A group's entries are [begin(g), end(g)), ascending by column.
class CrossTable {
 public:
  explicit CrossTable(const GroupedRows& rows);

  Index begin(Index group) const { return design_.starts[group] * design_.other_count; }
  Index end(Index group) const { return begin(group) + counts_[group]; }
  const Code* columns() const { return columns_.get(); }
  const double* values(Index component) const { return values_.get() + component * capacity_; }

  // The multiplications that forming S takes.
  double work() const;

  void prefetch_extent(Index group) const {
    prefetch(design_.starts + group), prefetch(counts_.data() + group);
  }
  void prefetch_entries(Index group) const {
    const Index first = begin(group), last = std::min(end(group) - 1, first + 23);
    prefetch(columns() + first), prefetch(columns() + last);
    prefetch(values(0) + first), prefetch(values(0) + (first + last) / 2), prefetch(values(0) + last);
  }

 private:
  const simd::GroupedDesign& design_;
  Index capacity_;
  std::vector<Code> counts_;
  std::unique_ptr<Code[]> columns_;
  std::unique_ptr<double[]> values_;
};

// The lower triangle of S, or nothing if it has more than `max_entries`. Every pair of columns that meet in a
// group has an entry, even if it is zero.
std::optional<SparseMatrix> schur_complement(const GroupedRows& rows, const CrossTable& cross,
                                             Index max_entries);

}  // namespace panelcraft
