// Groen and Kleibergen's (2003) panel VECM: each unit has its own levels and lags, and the errors of all may
// correlate.
//
// The likelihood is climbed by two GLS steps in turn, one with beta fixed and one with alpha fixed.
#pragma once

#include "cointegration/vecm.hpp"

namespace panelcraft {

enum class Ties {
  none,
  levels,
  all
};  // the rows of beta that the units share: also the restricted term's, for `all`

struct PanelVecmFit {
  double loglik = kNaN;           // NaN unless it converged
  std::vector<double> path;       // the likelihood after each step
  std::vector<Matrix> relations;  // by unit: beta, on the orthonormal basis of its Z1 net of Z2
  std::vector<Matrix>
      theta;       // by unit: the coefficients on the orthonormal basis of its [lagged changes, Z1]
  Matrix weights;  // the inverse of the errors' cross-products
};

// By unit, with beta's first `rank` levels normalised to the identity. NaN where they cannot be.
struct PanelVecmEstimates {
  std::vector<Matrix> beta, beta_errors, alpha, alpha_errors;
};

class PanelVecm {
 public:
  PanelVecm(const SeriesPanel& panel, VecmShape shape, Index max_rounds);

  // From the units' Johansen vectors, and from `extra_starts` perturbations of them.
  PanelVecmFit fit(Index rank, Index extra_starts) const;

  // From each unit's vectors in `free`, in turn.
  PanelVecmFit fit_common(const PanelVecmFit& free, Ties ties) const;

  // Replaces `fit` if a start from the nested model's solution does better.
  void improve(PanelVecmFit& fit, Index rank, const PanelVecmFit& nested) const;

  std::vector<Matrix> coefficients(const PanelVecmFit& fit) const;
  PanelVecmEstimates estimates(const PanelVecmFit& fit, Ties ties) const;

 private:
  struct Step;

  PanelVecmFit climb(std::vector<Matrix> relations, Ties ties, const Matrix& weights) const;
  bool update_loadings(PanelVecmFit& fit, Ties ties) const;
  bool update_vectors(PanelVecmFit& fit, Ties ties) const;
  Step loadings_step(const std::vector<Matrix>& relations) const;
  Step vectors_step(const std::vector<Matrix>& alpha, Ties ties, bool is_normalised) const;
  std::pair<Matrix, Vector> normal_equations(const Step& step, const Matrix& weights) const;
  bool take(const Step& step, PanelVecmFit& fit, std::vector<Matrix>& on_vectors) const;
  Matrix long_run_triangle(Index i) const { return triangles_[i].block(first_, first_, width_, width_); }

  VecmShape shape_;
  Index units_, k_, rows_, max_rounds_;
  Index first_, width_;  // of Z1 in a unit's triangle
  Index lags_, size_;    // a unit's lagged changes, and those with Z1
  std::vector<Matrix> triangles_;
  bool has_collinear_unit_ = false;
  Matrix bases_, mixed_, changes_;  // Q'Q, Q'Z0 and Z0'Z0 over all units, net of the unrestricted terms
};

// The likelihood at `rank`, at full rank and, unless `ties` is none, with common vectors. The details are the
// free model's path and its estimates, stacked by unit, and the same with "common_" before their names.
Outcome groen_kleibergen(const SeriesPanel& panel, VecmShape shape, Index rank, Ties ties, Index extra_starts,
                         Index max_rounds, bool keeps_details);

}  // namespace panelcraft
