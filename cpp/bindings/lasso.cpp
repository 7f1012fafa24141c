#include "bindings/convert.hpp"
#include "lasso/rules.hpp"

namespace panelcraft::bindings {
namespace {

struct OwnedLassoData {
  std::array<OwnedColumns, 4> blocks;
  LassoData view;
};

py::list listed(std::vector<LassoFit> fits) {
  py::list result;
  for (LassoFit& fit : fits) {
    const Eigen::Map<const RowMatrix> tried(reinterpret_cast<const double*>(fit.tried.data()),
                                            Index(fit.tried.size()), 3);
    result.append(py::dict("penalty"_a = fit.penalty, "gap"_a = fit.gap,
                           "coefficients"_a = std::move(fit.coefficients),
                           "refitted"_a = std::move(fit.refitted), "scales"_a = std::move(fit.scales),
                           "is_at_limit"_a = fit.is_at_limit, "tried"_a = RowMatrix(tried)));
  }
  return result;
}

}  // namespace

void register_lasso(py::module_& module) {
  py::class_<LassoRule>(module, "LassoRule")
      .def(py::init([](const std::string& kind, double value, Index folds, double tolerance, Index passes) {
             return LassoRule{
                 named<LassoRule::Kind>(kind, {"penalty", "l1_bound", "ebic", "bic", "cv", "plugin"}),
                 value,
                 size_from(folds),
                 {tolerance, size_from(passes)}};
           }),
           "kind"_a, "value"_a, "folds"_a, "tolerance"_a, "passes"_a);

  py::class_<OwnedLassoData>(module, "LassoData")
      .def(py::init([](const OwnedColumns& free, const OwnedColumns& x, const OwnedColumns& y,
                       const OwnedColumns& weights, bool standardises, Vector penalty_weights,
                       bool starts_with_constant, bool weights_are_counts, double absorbed) {
             for (const OwnedColumns* block : {&free, &y, &weights})
               require(block->view.rows == x.view.rows, "the lasso's columns differ in length");
             require(!starts_with_constant || free.view.size() > 0, "the constant is missing");
             require(weights.view.size() <= 1 && (!weights_are_counts || weights.view.size() == 1),
                     "the weights must be one column");
             require((penalty_weights.array() > 0).all(), "the penalty weights must be positive");
             const auto scale = standardises ? LassoData::Scale::spread : LassoData::Scale::none;
             return OwnedLassoData{
                 {free, x, y, weights},
                 {free.view, x.view, y.view, weights.view, scale, std::move(penalty_weights),
                  starts_with_constant, weights_are_counts, absorbed}};
           }),
           "free"_a, "x"_a, "y"_a, "weights"_a, "standardises"_a, "penalty_weights"_a,
           "starts_with_constant"_a, "weights_are_counts"_a, "absorbed"_a);

  module.def(
      "fit_lasso",
      [](const OwnedLassoData& data, const LassoRule& rule, const std::optional<OwnedGrouping>& groups,
         const std::optional<OwnedGrouping>& folds) {
        const Index rows = data.view.rows();
        require((!groups || groups->view.rows == rows) && (!folds || folds->view.rows == rows),
                "the groups or folds have the wrong length");
        return listed(without_gil([&] {
          const std::vector<Code> fold =
              folds ? std::vector<Code>(folds->view.codes, folds->view.codes + rows) : std::vector<Code>();
          if (!groups) return fit_lasso(data.view, rule, fold);
          std::vector<std::vector<Code>> members(groups->view.levels);
          for (Index i = 0; i < rows; ++i) members[groups->view.codes[i]].push_back(Code(i));
          return fit_lasso_by_group(data.view, rule, members, fold);
        }));
      },
      "data"_a, "rule"_a, "groups"_a, "folds"_a);

  const Record solutions(module, "LassoSolutions", {"penalties", "coefficients", "gaps"});
  module.def(
      "lasso_path",
      [solutions](const OwnedLassoData& data, const Vector& penalties, bool is_relative,
                  const LassoRule& rule) {
        LassoPath path =
            without_gil([&] { return lasso_path(data.view, penalties, is_relative, rule.limits); });
        return solutions(std::move(path.penalties), std::move(path.coefficients), std::move(path.gaps));
      },
      "data"_a, "penalties"_a, "is_relative"_a, "rule"_a);
}

}  // namespace panelcraft::bindings
