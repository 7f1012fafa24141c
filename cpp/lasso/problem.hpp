// A lasso's data, made ready once for any number of responses and penalties.
//
// The objective is RSS / (2 n) + penalty * sum_j scale_j |b_j|. The free columns are taken out of the others,
// which leaves the same b, and each penalised column is then given unit length.
#pragma once

#include "linear/sweep.hpp"
#include "support/columns.hpp"

namespace panelcraft {

struct LassoData {
  enum class Scale {
    none,
    spread,  // each column's standard deviation
    net,     // the same, net of the free columns
  };

  Columns free, x, y;
  Columns weights;  // one column, or none
  Scale scale = Scale::spread;
  Vector penalty_weights;            // positive factors on the scales; empty for ones
  bool starts_with_constant = true;  // of the free columns
  bool weights_are_counts = false;
  double absorbed = 0;  // degrees of freedom that were taken out beforehand

  Index rows() const { return x.rows; }

  // See Columns::at.
  LassoData at(const std::vector<Code>& rows, Selections& selections) const;
};

class LassoProblem {
 public:
  explicit LassoProblem(const LassoData& data);

  const LassoData& data() const { return data_; }
  Index size() const { return data_.x.size(); }
  Index height() const { return basis_.height(); }
  double total_weight() const { return total_weight_; }
  double observations() const {
    return (data_.weights_are_counts ? total_weight_ : double(data_.rows())) - data_.absorbed;
  }

  // What turns a coefficient on a unit column into one on the original; zero where the free columns span it.
  const Vector& inverse_lengths() const { return inverse_lengths_; }

  // With these, n times the objective is RSS / 2 + penalty * sum_j costs_j |coefficient on unit column j|.
  const Vector& costs() const { return costs_; }

  // A tall or small problem keeps the Gram matrix of its unit columns, and a wide one keeps the columns.
  bool has_gram() const { return has_gram_; }
  const double* kept(Index j) const { return kept_.data() + j * kept_height(); }
  Index kept_height() const { return has_gram_ ? size() : height(); }

  // These are weighted, net of the free columns, and padded to height().
  const double* response(Index k) const { return basis_.data(data_.free.size() + k); }
  void write_unit_column(Index j, double* out) const;

  double response_squares(Index k) const;
  Eigen::Ref<const Vector> correlations(Index k) const { return correlations_.col(k); }

  // The free columns' coefficients, given those of the others.
  Vector free_coefficients(Index k, const Vector& coefficients) const;

 private:
  void read_weighted(const Column& column, Index begin, Index count, double* out) const;
  void read_net(Index j, Index begin, Index count, double* out) const;
  void find_loadings();
  Vector form_gram();
  Vector form_columns();
  void set_scales(const Vector& squares);

  LassoData data_;
  Vector roots_;  // of the weights; empty without them
  double total_weight_;
  bool has_gram_;
  Sweep basis_;      // [free, y]
  Matrix loadings_;  // on the free columns' orthonormal basis, one column per penalised column
  Vector sums_;      // weighted, of each penalised column
  AlignedBuffer kept_{0};
  Matrix correlations_;
  Vector inverse_lengths_, costs_;
};

}  // namespace panelcraft
