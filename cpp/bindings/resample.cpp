#include <numeric>

#include "bindings/convert.hpp"
#include "groups/grams.hpp"
#include "resample/summaries.hpp"
#include "resample/wild_scores.hpp"

namespace panelcraft::bindings {
namespace {

// The units of a draw, in order. The jackknife's are spelt out here.
Contiguous<Code> units_of(const Draw& draw, Index size) {
  if (draw.left_out < 0) return to_array(draw.units);
  std::vector<Code> units(size);
  std::iota(units.begin(), units.end(), 0);
  units.erase(units.begin() + draw.left_out);
  return to_array(units);
}

// A Python function from the drawn units to its values, or to None if the draw fails.
class Callback : public Statistic {
 public:
  Callback(py::function function, Index width) : function_(std::move(function)), width_(size_from(width)) {}

  Index width() const override { return width_; }
  double cost(const Scheme&) const override { return 0; }
  std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const override {
    return std::make_unique<Caller>(*this, scheme.size);
  }

 private:
  struct Caller : Evaluator {
    Caller(const Callback& owner, Index size) : owner(owner), size(size) {}

    void evaluate(const Draw* draws, Index, double* out) override {
      const HeldGil held;
      const auto values = call_python(owner.function_, units_of(*draws, size)).cast<OptionalDoubles>();
      if (values) std::copy_n(vector_of(values, owner.width_), owner.width_, out);
    }

    const Callback& owner;
    Index size;
  };

  py::function function_;
  Index width_;
};

}  // namespace

void register_resample(py::module_& module) {
  const Record resample(module, "Resample", {"units", "multipliers"});
  py::class_<Scheme>(module, "Scheme")
      .def(py::init([](const std::string& name, Index size, Index block_length, std::uint64_t seed) {
             const auto kind =
                 named<Scheme::Kind>(name, {"units", "moving_blocks", "stationary_blocks", "jackknife",
                                            "streams", "rademacher", "webb", "mammen", "sign_patterns"});
             return Scheme{kind, size_from(size), size_from(block_length), seed};
           }),
           "kind"_a, "size"_a, "block_length"_a, "seed"_a)
      .def(
          "draw",
          [resample](const Scheme& scheme, Index replication) {
            Draw draw;
            scheme.fill(replication, draw);
            return resample(units_of(draw, scheme.size), to_array(draw.multipliers));
          },
          "replication"_a);

  py::class_<Statistic>(module, "Statistic").def("width", &Statistic::width);
  py::class_<Callback, Statistic>(module, "Callback")
      .def(py::init<py::function, Index>(), "function"_a, "width"_a);

  py::class_<WildResiduals>(module, "WildResiduals")
      .def(py::init<Matrix, Matrix, std::vector<Matrix>, Matrix>(), "numerators"_a, "own"_a, "left"_a,
           "right"_a);
  py::class_<WildScores, Statistic>(module, "WildScores")
      .def(py::init<std::vector<WildResiduals>, bool>(), "sets"_a, "whole_products"_a);

  py::class_<SummaryFit, Statistic>(module, "SummaryFit")
      .def(py::init([](const Doubles& table, Index nuisance, Index exogenous, Index instruments,
                       Matrix triangle, Matrix contrasts, const std::string& errors, const std::string& rule,
                       double kappa, double alpha, Vector rows, Vector free_rows,
                       const std::vector<Index>& counts) {
             const auto chosen = named<SummaryModel::Kappa>(rule, {"given", "liml", "nagar"});
             const auto wanted = named<SummaryModel::Errors>(errors, {"none", "variances", "covariance"});
             sizes_from(std::array{nuisance, exogenous, instruments});
             return SummaryFit(table_of(table), sizes_from(counts),
                               {nuisance, exogenous, instruments, std::move(triangle), std::move(contrasts),
                                wanted, chosen, kappa, alpha, std::move(rows), std::move(free_rows)});
           }),
           "table"_a, "nuisance"_a, "exogenous"_a, "instruments"_a, "triangle"_a, "contrasts"_a, "errors"_a,
           "rule"_a, "kappa"_a, "alpha"_a, "rows"_a, "free_rows"_a, "counts"_a);

  module.def(
      "cluster_grams",
      [](const OwnedColumns& x, const OwnedGrouping& clusters, const OptionalDoubles& weights) {
        const double* factors = vector_of(weights, x.view.rows);
        return without_gil([&] { return cluster_grams(x.view, clusters.view, factors); });
      },
      "x"_a, "clusters"_a, "weights"_a);

  module.def(
      "replicate",
      [](const Statistic& statistic, const Scheme& scheme, Index replications,
         const std::optional<py::function>& report) {
        const auto progress = [&](Index done) {
          if (!report) return;
          const HeldGil held;
          call_python(*report, done);
        };
        return without_gil([&] { return replicate(statistic, scheme, size_from(replications), progress); });
      },
      "statistic"_a, "scheme"_a, "replications"_a, "progress"_a);
}

}  // namespace panelcraft::bindings
