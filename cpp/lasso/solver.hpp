// One response's lasso, at one penalty after another, each started from the last.
//
// Coordinate descent over the columns that pass the strong rule (Tibshirani and others, 2012) brings columns
// into the support. Descent alone crawls once the support is nearly collinear, so after each pass the
// support's coefficients take a Newton step, cut short wherever one would change sign. The optimality
// conditions are then checked on every column, and the duality gap decides when to stop.
#pragma once

#include <vector>

#include "lasso/problem.hpp"
#include "linear/cholesky.hpp"

namespace panelcraft {

struct LassoLimits {
  double tolerance = 1e-10;  // for the duality gap, over the objective at b = 0
  Index passes = 10000;      // at one penalty
};

class LassoSolver {
 public:
  LassoSolver(const LassoProblem& problem, Index response, Vector costs, LassoLimits limits);

  // The smallest penalty at which every coefficient is zero.
  double largest_penalty() const { return largest_; }

  // Throws NotConverged.
  void solve(double penalty);

  double penalty() const { return penalty_; }
  double gap() const { return gap_; }
  double rss() const { return rss_; }
  const std::vector<Index>& support() const { return support_; }  // its columns are independent

  // On the unit columns: the lasso's, and those of least squares on its support.
  const Vector& coefficients() const { return beta_; }
  Vector refitted();
  double refitted_rss();

  // sum_j scale_j |b_j|, and how fast it falls as the penalty grows.
  double norm() const;
  double norm_slope();

  // The next lower penalty at which the support changes, or zero.
  double next_knot();

 private:
  void solve_near(double penalty);
  bool descend();
  void admit(Index j);
  void newton();
  void drop(Index position);
  void refresh();
  bool widen_working_set();
  double duality_gap() const;

  double gradient(Index j) const;
  double signed_cost(Index j) const { return beta_[j] > 0 ? costs_[j] : -costs_[j]; }
  double slack(Index j) const { return rounding_ + ties_[j]; }
  void move(Index j, double to);
  void add_support_columns(const double* factors, double* out);
  void correlate(const double* values, Vector& out) const;

  const LassoProblem& problem_;
  Index response_;
  Vector costs_;
  LassoLimits limits_;
  double total_squares_, largest_, penalty_, rss_, gap_ = 0, rounding_ = 0;
  Vector beta_;
  Vector gradient_;  // X'r; without a Gram matrix, as of the last refresh()
  Vector residual_;  // without a Gram matrix
  Vector ties_;      // the gradient that a column has shown from a part too small to fit
  std::vector<Index> support_, working_, entering_;
  std::vector<bool> is_working_;
  GrowingCholesky factor_;
  Vector right_, step_, before_;  // scratch, by position in the support
  std::vector<const double*> columns_;
};

}  // namespace panelcraft
