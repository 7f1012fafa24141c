// A sample laid out for the vector kernels, and the walk that finds which of it matters to some targets.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernel/sums.hpp"
#include "kernel/tree.hpp"
#include "support/memory.hpp"

namespace panelcraft {

class Neighbours {
 public:
  static constexpr Index kLeaf = 64, kTargets = 32;

  // The columns are the coordinates, the weights, then the values, which `weighs_values` multiplies by the
  // weights.
  Neighbours(const Points& sample, const Vector& weights, const Eigen::Ref<const Matrix>& values,
             bool weighs_values, const Smoothing& smoothing, bool has_tree);

  Index dimensions() const { return inverses_.size(); }
  Index height() const { return height_; }  // padded with points of no weight
  const Vector& inverse_bandwidths() const { return inverses_; }
  const double* column(Index j) const { return storage_.data() + j * height_; }
  Index position(Index row) const { return tree_ ? positions_[row] : row; }

  // The kernel about `centre` at positions [begin, begin + count), but for zero at `skipped`.
  void weigh(const double* centre, Index begin, Index count, Index skipped, double* out) const {
    const simd::Window window{shape_, inverses_.data(), dimensions(), is_rough_};
    simd::kernels().weigh(window, centre, column(0) + begin, height_, count, out);
    if (skipped >= begin && skipped < begin + count) out[skipped - begin] = 0;
  }

  // Calls visit(begin, count, chosen, chosen_count) on leaves, nearest first, with those of the `centres` (a
  // column each, kTargets at most) that they reach. total(i) is the weight that centre i has gathered so far.
  //
  // The Gaussian skips a box where it is below rtol * total / W, with W the sample's weight. The weight
  // skipped is then at most rtol times the final total.
  template <class Total, class Visit>
  void walk(const Eigen::Ref<const Matrix>& centres, double rtol, const Total& total,
            const Visit& visit) const {
    const Index count = centres.cols();
    Index chosen[kTargets];
    if (!tree_) {
      for (Index i = 0; i < count; ++i) chosen[i] = i;
      for (Index begin = 0; begin < height_; begin += kLeaf)
        visit(begin, std::min(kLeaf, height_ - begin), chosen, count);
      return;
    }
    const Vector low = centres.rowwise().minCoeff(), high = centres.rowwise().maxCoeff(),
                 middle = (low + high) / 2;
    double reaches[kTargets], counted[kTargets], farthest = reach(0, rtol);
    std::fill_n(reaches, count, farthest), std::fill_n(counted, count, 0.0);
    Index pending[kDepth] = {0};
    for (Index depth = 1; depth > 0;) {
      const Index at = pending[--depth];
      if (distance(at, low.data(), high.data()) > farthest) continue;
      const KdTree::Node& node = tree_->nodes()[at];
      if (node.left >= 0) {
        const bool left_first = distance(node.left, middle.data(), middle.data()) <=
                                distance(node.right, middle.data(), middle.data());
        pending[depth++] = left_first ? node.right : node.left;
        pending[depth++] = left_first ? node.left : node.right;
        continue;
      }
      Index reached = 0;
      for (Index i = 0; i < count; ++i) {
        chosen[reached] = i;
        reached += distance(at, centres.col(i).data(), centres.col(i).data()) <= reaches[i];
      }
      visit(node.begin, std::min(kLeaf, height_ - node.begin), chosen, reached);
      farthest = 0;
      for (Index i = 0; i < count; ++i) {
        if (total(i) > 1.5 * counted[i]) reaches[i] = reach(counted[i] = total(i), rtol);
        farthest = std::max(farthest, reaches[i]);
      }
    }
  }

 private:
  static constexpr Index kDepth = 64;

  // From a node's box to another, squared: the Euclidean distance for the Gaussian, and the largest side
  // otherwise.
  double distance(Index node, const double* low, const double* high) const {
    const double *own_low = tree_->low(node), *own_high = tree_->high(node);
    double sum = 0, largest = 0;
    for (Index k = 0; k < dimensions(); ++k) {
      const double gap = std::max(std::max(own_low[k] - high[k], low[k] - own_high[k]), 0.0) * inverses_[k];
      sum += gap * gap, largest = std::max(largest, gap * gap);
    }
    return shape_ == Shape::gaussian ? sum : largest;
  }

  double reach(double total, double rtol) const {
    constexpr double kUnderflow = 1419;
    if (shape_ != Shape::gaussian) return 1;
    return std::min(kUnderflow,
                    -2 * std::log((rtol - (is_rough_ ? simd::kRoughError : 0)) * total / total_weight_));
  }

  Shape shape_;
  Vector inverses_;
  bool is_rough_;
  Index height_;
  double total_weight_;
  AlignedBuffer storage_;
  std::optional<KdTree> tree_;
  std::vector<Code> positions_;
};

}  // namespace panelcraft
