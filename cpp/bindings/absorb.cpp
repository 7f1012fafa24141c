#include "absorb/absorber.hpp"
#include "bindings/convert.hpp"

namespace panelcraft::bindings {
namespace {

using EffectArgument = std::pair<OwnedGrouping, std::vector<OptionalDoubles>>;

std::vector<Effect> effects_from(const std::vector<EffectArgument>& arguments, Index rows) {
  std::vector<Effect> effects;
  for (const auto& [groups, basis] : arguments) {
    require(groups.view.rows == rows, "an effect has the wrong length");
    Effect& effect = effects.emplace_back(Effect{groups.view, {}});
    for (const auto& values : basis) effect.basis.push_back(vector_of(values, rows));
  }
  return effects;
}

}  // namespace

void register_absorb(py::module_& module) {
  module.def("orthogonal_slopes", [](const OwnedGrouping& groups, bool dummies, const OwnedColumns& slopes,
                                     const OptionalDoubles& weights) {
    const double* factors = vector_of(weights, slopes.view.rows);
    ColumnMajor basis({slopes.view.rows, slopes.view.size()});
    double* out = basis.mutable_data();
    RowMatrix transforms =
        without_gil([&] { return orthogonal_slopes(groups.view, dummies, slopes.view, factors, out); });
    return py::make_tuple(basis, std::move(transforms));
  });

  module.def("absorb", [](const OwnedColumns& x, const std::vector<EffectArgument>& arguments,
                          const OptionalDoubles& weights, int max_iterations) {
    using namespace py::literals;
    const auto effects = effects_from(arguments, x.view.rows);
    const double* factors = vector_of(weights, x.view.rows);
    auto [fit, rank] = without_gil([&] {
      Absorber absorber(effects, factors);
      Absorbed solved = absorber.solve(x.view, max_iterations);
      return std::pair(std::move(solved), absorber.rank());
    });
    return py::dict("table"_a = std::move(fit.table), "squares"_a = std::move(fit.squares),
                    "noise"_a = std::move(fit.noise), "converged"_a = fit.report.converged,
                    "iterations"_a = fit.report.iterations,
                    "relative_residual"_a = fit.report.relative_residual, "rank"_a = rank.rank,
                    "rank_is_exact"_a = rank.exact);
  });

  module.def("leverage",
             [](const std::vector<EffectArgument>& arguments, Index rows, const OptionalDoubles& weights) {
               const auto effects = effects_from(arguments, rows);
               const double* factors = vector_of(weights, rows);
               Doubles leverage(rows);
               double* out = leverage.mutable_data();
               without_gil([&] { Absorber(effects, factors).leverage(out); });
               return leverage;
             });
}

}  // namespace panelcraft::bindings
