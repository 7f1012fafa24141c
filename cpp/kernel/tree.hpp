// A KD-tree: boxes that are halved along their longest side, measured in bandwidths.
#pragma once

#include <vector>

#include "support/types.hpp"

namespace panelcraft {

class KdTree {
 public:
  struct Node {
    Index begin, end;             // positions in order(); `begin` is a multiple of simd::kRowMultiple
    Index left = -1, right = -1;  // none for a leaf
  };

  // `points` has one row each. A parent comes before its children, so the root is node 0.
  KdTree(const Eigen::Ref<const Matrix>& points, const Vector& inverse_bandwidths, Index leaf_size);

  const std::vector<Node>& nodes() const { return nodes_; }
  const std::vector<Code>& order() const { return order_; }
  const double* low(Index node) const { return corners_.data() + 2 * node * dimensions_; }
  const double* high(Index node) const { return low(node) + dimensions_; }

 private:
  Index dimensions_;
  std::vector<Node> nodes_;
  std::vector<Code> order_;
  std::vector<double> corners_;
};

}  // namespace panelcraft
