#include "absorb/absorber.hpp"
#include "bindings/convert.hpp"

namespace panelcraft::bindings {
namespace {

using namespace py::literals;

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

// Keeps the arrays alive for as long as the absorber reads them.
class OwnedAbsorber {
 public:
  OwnedAbsorber(std::vector<EffectArgument> effects, Index rows, OptionalDoubles weights)
      : effects_(std::move(effects)), rows_(size_from(rows)), weights_(std::move(weights)) {
    const auto views = effects_from(effects_, rows_);
    const double* factors = vector_of(weights_, rows_);
    core_ = without_gil([&] { return std::make_unique<Absorber>(views, factors); });
  }

  OwnedAbsorber reweighted(OptionalDoubles weights, const std::vector<Doubles>& slopes) const {
    OwnedAbsorber other;
    // The old slopes are not held, so that a chain of absorbers does not keep them all.
    for (const auto& effect : effects_)
      other.effects_.emplace_back(effect.first, std::vector<OptionalDoubles>());
    other.rows_ = rows_;
    other.weights_ = std::move(weights);
    other.slopes_ = slopes;
    std::vector<const double*> views;
    for (const Doubles& values : slopes) views.push_back(vector_of(values, rows_));
    const double* factors = vector_of(other.weights_, rows_);
    other.core_ = without_gil([&] { return core_->reweighted(factors, views); });
    return other;
  }

  py::dict solve(const OwnedColumns& x, const OptionalDoubles& start, double tolerance, int max_iterations) {
    require(x.view.rows == rows_, "the columns and the effects differ in length");
    RowMatrix table;
    if (start) table = table_of(*start);
    Absorbed fit = without_gil(
        [&] { return core_->solve(x.view, {tolerance, max_iterations}, start ? &table : nullptr); });
    return py::dict("table"_a = std::move(fit.table), "squares"_a = std::move(fit.squares),
                    "noise"_a = std::move(fit.noise), "converged"_a = fit.report.converged,
                    "iterations"_a = fit.report.iterations,
                    "relative_residual"_a = fit.report.relative_residual);
  }

  py::dict rank() {
    const EffectsRank found = without_gil([&] { return core_->rank(); });
    return py::dict("rank"_a = found.rank, "is_exact"_a = found.exact);
  }

  Doubles leverage() {
    Doubles leverage(rows_);
    double* out = leverage.mutable_data();
    without_gil([&] { core_->leverage(out); });
    return leverage;
  }

 private:
  OwnedAbsorber() = default;

  std::vector<EffectArgument> effects_;
  Index rows_ = 0;
  OptionalDoubles weights_;
  std::vector<Doubles> slopes_;
  std::unique_ptr<Absorber> core_;
};

py::dict orthogonal_basis(const OwnedGrouping& groups, bool dummies, const OwnedColumns& slopes,
                          const OptionalDoubles& weights) {
  const double* factors = vector_of(weights, slopes.view.rows);
  ColumnMajor basis({slopes.view.rows, slopes.view.size()});
  double* out = basis.mutable_data();
  RowMatrix transforms =
      without_gil([&] { return orthogonal_slopes(groups.view, dummies, slopes.view, factors, out); });
  return py::dict("slopes"_a = basis, "transforms"_a = std::move(transforms));
}

}  // namespace

void register_absorb(py::module_& module) {
  module.attr("ABSORB_TOLERANCE") = kTolerance;
  module.def("orthogonal_slopes", &orthogonal_basis, "groups"_a, "dummies"_a, "slopes"_a, "weights"_a);
  py::class_<OwnedAbsorber>(module, "Absorber")
      .def(py::init<std::vector<EffectArgument>, Index, OptionalDoubles>(), "effects"_a, "rows"_a,
           "weights"_a)
      .def("solve", &OwnedAbsorber::solve, "columns"_a, "start"_a = py::none(), "tolerance"_a = kTolerance,
           "max_iterations"_a = SolveOptions().max_iterations)
      .def("reweighted", &OwnedAbsorber::reweighted, "weights"_a, "slopes"_a)
      .def("rank", &OwnedAbsorber::rank)
      .def("leverage", &OwnedAbsorber::leverage);
}

}  // namespace panelcraft::bindings
