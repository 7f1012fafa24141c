#include "kernel/neighbours.hpp"

namespace panelcraft {

Neighbours::Neighbours(const Points& sample, const Vector& weights, const Eigen::Ref<const Matrix>& values,
                       bool weighs_values, const Smoothing& smoothing, bool has_tree)
    : shape_(smoothing.shape),
      inverses_(smoothing.bandwidths.cwiseInverse()),
      is_rough_(smoothing.rtol >= 10 * simd::kRoughError),
      height_(ceil_div(sample.rows(), simd::kRowMultiple) * simd::kRowMultiple),
      total_weight_(weights.size() ? weights.sum() : double(sample.rows())),
      storage_(height_ * (sample.cols() + 1 + values.cols())) {
  const Index rows = sample.rows(), d = sample.cols();
  require(rows > 0 && d > 0 && inverses_.size() == d && values.rows() == rows &&
              (weights.size() == 0 || weights.size() == rows),
          "the sample, its weights, values and bandwidths do not match");
  require(sample.allFinite() && inverses_.allFinite() && (inverses_.array() > 0).all(),
          "the points or bandwidths are not finite");
  if (has_tree) {
    tree_.emplace(sample, inverses_, kLeaf);
    positions_.resize(rows);
    for (Index i = 0; i < rows; ++i) positions_[tree_->order()[i]] = Code(i);
  }
  Eigen::Map<Matrix> columns(storage_.data(), height_, d + 1 + values.cols());
  for (Index i = 0; i < rows; ++i) {
    const Index at = position(i);
    const double weight = weights.size() ? weights[i] : 1;
    columns.row(at).head(d) = sample.row(i);
    columns(at, d) = weight;
    columns.row(at).tail(values.cols()) = values.row(i) * (weighs_values ? weight : 1);
  }
  for (Index at = rows; at < height_; ++at) columns.row(at).head(d) = columns.row(rows - 1).head(d);
}

}  // namespace panelcraft
