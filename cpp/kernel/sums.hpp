// Kernel-weighted sums over a sample of points: what a density and a local regression are made of.
#pragma once

#include <optional>

#include "simd/kernels.hpp"
#include "support/types.hpp"

namespace panelcraft {

using simd::Shape;

inline Shape shape_at(int position) {
  require(position >= 0 && position <= int(Shape::uniform), "there is no such kernel");
  return Shape(position);
}

// The integral of the kernel that is one at its centre, in one dimension at a bandwidth of one.
double kernel_mass(Shape shape);

struct Smoothing {
  enum class Path { automatic, dense, tree };

  Shape shape = Shape::gaussian;
  Vector bandwidths;
  double rtol = 0;  // the share of its total weight that a Gaussian sum may miss
  bool leaves_one_out = false;
  Path path = Path::automatic;
};

using Points = Eigen::Ref<const Matrix>;  // one row each

// Row i is the sum over the sample of K((x_l - target_i) / h) w_l [1, values_l], with K(0) = 1.
// Empty `weights` stand for ones. Without `targets`, they are the sample.
Matrix kernel_sums(const Points& sample, const Vector& weights, const Eigen::Ref<const Matrix>& values,
                   const std::optional<Points>& targets, const Smoothing& smoothing);

// The local-linear fit of each column of `values`; NaN where the neighbours do not determine a plane.
Matrix local_linear(const Points& sample, const Vector& weights, const Eigen::Ref<const Matrix>& values,
                    const std::optional<Points>& targets, const Smoothing& smoothing);

}  // namespace panelcraft
