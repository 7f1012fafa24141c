#include "kernel/tree.hpp"

#include <algorithm>
#include <numeric>

#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

KdTree::KdTree(const Eigen::Ref<const Matrix>& points, const Vector& inverse_bandwidths, Index leaf_size)
    : dimensions_(points.cols()), nodes_{{0, points.rows()}}, order_(points.rows()) {
  require(leaf_size >= 2 * simd::kRowMultiple, "the leaves are too small");
  std::iota(order_.begin(), order_.end(), 0);
  for (std::size_t at = 0; at < nodes_.size(); ++at) {
    check_interrupt();
    const Index begin = nodes_[at].begin, end = nodes_[at].end;
    corners_.resize(corners_.size() + 2 * dimensions_);
    double* lowest = corners_.data() + 2 * at * dimensions_;
    Index longest = 0;
    double longest_side = -1;
    for (Index k = 0; k < dimensions_; ++k) {
      double least = kInfinity, most = -kInfinity;
      for (Index i = begin; i < end; ++i)
        least = std::min(least, points(order_[i], k)), most = std::max(most, points(order_[i], k));
      lowest[k] = least, lowest[dimensions_ + k] = most;
      if (const double side = (most - least) * inverse_bandwidths[k]; side > longest_side)
        longest = k, longest_side = side;
    }
    if (end - begin <= leaf_size) continue;
    const Index middle = begin + ceil_div(end - begin, leaf_size) / 2 * leaf_size;  // so that leaves are full
    const double* along = points.col(longest).data();
    std::nth_element(order_.begin() + begin, order_.begin() + middle, order_.begin() + end,
                     [&](Code a, Code b) { return along[a] < along[b]; });
    nodes_[at].left = Index(nodes_.size()), nodes_[at].right = Index(nodes_.size()) + 1;
    nodes_.push_back({begin, middle});
    nodes_.push_back({middle, end});
  }
}

}  // namespace panelcraft
