// P S P' = L D L' for a sparse positive semi-definite S. Eigen's own factorisations stop at a zero pivot;
// here each one is a redundant level, which is counted and passed over.
#pragma once

#include "absorb/schur.hpp"

namespace panelcraft {

// P and the shape of L, which depend on where S has entries and not on their values.
struct LdlPattern {
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, Code> permutation;
  std::vector<Code> parent;   // the elimination tree
  std::vector<Index> starts;  // of L's columns
};

class SparseLdl {
 public:
  // Finds the pattern, so that the cost is known before it is paid. `known` may be that of a matrix with its
  // entries in the same places.
  explicit SparseLdl(const SparseMatrix& lower, const LdlPattern* known = nullptr);

  const LdlPattern& pattern() const { return pattern_; }
  Index entries() const { return pattern_.starts.back(); }
  double work() const;

  // `masses[j]` is the size of the terms that cancelled in row j of S, and so the scale of its rounding
  // error.
  void factorize(const Vector& masses);

  Index rank() const { return (inverse_pivots_.array() > 0).count(); }
  // False if some pivot was too small to tell from zero. It was kept, so rank() is then an upper bound.
  bool rank_is_clear() const { return rank_is_clear_; }

  // Z b, for a generalised inverse Z of S.
  RowMatrix solve(const RowMatrix& b) const;

  // Computes Z wherever S has an entry (Takahashi's recurrence), after which `inverse` may be called.
  void invert_on_pattern();
  double inverse(Index row, Index column) const;

 private:
  void count_entries();

  Index size_;
  LdlPattern pattern_;
  SparseMatrix upper_;  // of P S P'
  std::vector<Code> indices_;
  std::vector<double> values_, inverse_values_;
  Vector inverse_pivots_, inverse_diagonal_;
  bool rank_is_clear_ = true;
};

}  // namespace panelcraft
