#include "bindings/convert.hpp"
#include "kernel/sums.hpp"

namespace panelcraft::bindings {

void register_kernel(py::module_& module) {
  module.def("kernel_mass", [](int shape) { return kernel_mass(shape_at(shape)); }, "shape"_a);

  module.def(
      "smooth",
      [](const Matrix& sample, const Vector& weights, const Matrix& values,
         const std::optional<Matrix>& targets, int shape, Vector bandwidths, double rtol, bool leaves_one_out,
         const std::string& path, bool is_linear) {
        const Smoothing smoothing{shape_at(shape), std::move(bandwidths), rtol, leaves_one_out,
                                  named<Smoothing::Path>(path, {"auto", "dense", "tree"})};
        const std::optional<Points> at = targets ? std::optional<Points>(*targets) : std::nullopt;
        return without_gil(
            [&] { return (is_linear ? local_linear : kernel_sums)(sample, weights, values, at, smoothing); });
      },
      "sample"_a, "weights"_a, "values"_a, "targets"_a, "shape"_a, "bandwidths"_a, "rtol"_a,
      "leaves_one_out"_a, "path"_a, "is_linear"_a);
}

}  // namespace panelcraft::bindings
