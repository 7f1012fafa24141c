// Exact elimination of the largest effect.
//
// Split the absorbed columns as D = [D1, D2], where D1 is the largest effect. D1'W D1 is diagonal, so the
// normal equations reduce to S b = D2'W M1 x, with the Schur complement S = D2'W M1 D2 and M1 the annihilator
// of D1. This class holds the rows ordered by D1's levels and applies S without forming it.
#pragma once

#include <memory>

#include "absorb/effect.hpp"
#include "groups/structure.hpp"
#include "simd/kernels.hpp"

namespace panelcraft {

class GroupedRows {
 public:
  // `same_codes` may be the rows of the same groupings under other weights, whose order is then shared.
  GroupedRows(const Effect& eliminated, const std::vector<Component>& others, const double* weights,
              const GroupedRows* same_codes = nullptr);
  GroupedRows(const GroupedRows&) = delete;

  // Arrays are by position in the grouped order; original_row maps a position back.
  const simd::GroupedDesign& design() const { return design_; }
  Index original_row(Index position) const { return sorted_->order.row(position); }
  Index rows() const { return rows_; }
  Index size() const { return other_norms_.size(); }

  const Vector& other_norms() const { return other_norms_; }  // diag(D2'W D2)
  Index eliminated_rank() const { return (inverse_norms_.array() > 0).count(); }

  // D2'W (D1 a + D2 b) for a = (D1'W D1)^-1 (sums - D1'W D2 b). With null `sums` this is S b.
  RowMatrix image(const double* sums, const double* b, Index width) const;

  // Replaces `sums` by that a.
  void back_substitute(double* sums, const double* b, Index width) const;

  // Boundaries between runs of whole groups, each with about `chunk_rows` rows.
  std::vector<Index> cut_groups(Index chunk_rows) const;

 private:
  // What does not depend on the weights.
  struct Sorted {
    Sorted(const Grouping& eliminated, const std::vector<Component>& others);
    RowOrder order;
    std::vector<std::vector<Code>> stored_codes;
    std::vector<simd::TableLink> links;  // without their values
  };

  Index rows_;
  std::shared_ptr<const Sorted> sorted_;
  Vector inverse_norms_, other_norms_;
  std::vector<std::vector<double>> stored_values_;
  std::vector<const double*> basis_;
  std::vector<simd::TableLink> others_;
  simd::GroupedDesign design_;
};

}  // namespace panelcraft
