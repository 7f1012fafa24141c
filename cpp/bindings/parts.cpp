// The steps of absorbing, one at a time, for rows that lie in several parts. The first effect is eliminated
// within each part, and the solver sees the sum of the parts' Schur complements.

#include <numeric>

#include "absorb/rank.hpp"
#include "bindings/convert.hpp"
#include "groups/sums.hpp"

namespace panelcraft::bindings {
namespace {

constexpr Index kMostRows = Index{1} << 53;  // of all parts together

class Part {
 public:
  Part(std::vector<ComponentArgument> effects, OptionalDoubles weights)
      : arguments_(std::move(effects)),
        weights_(std::move(weights)),
        components_(components_from(arguments_)) {
    require(!components_.empty() && components_[0].groups.rows > 0, "there are no effects or no rows");
    const Component& first = components_[0];
    for (const Component& other : components_)
      require(other.groups.rows == first.groups.rows, "the effects differ in length");
    factors_ = vector_of(weights_, first.groups.rows);
    without_gil([&] {
      rows_.emplace(Effect{first.groups, {first.values}},
                    std::vector(components_.begin() + 1, components_.end()), factors_);
    });
  }

  Vector norms() const { return rows_->other_norms(); }

  // D2'W M1 (X - shift), and the sums and sums of squares of X - shift.
  std::tuple<RowMatrix, Vector, Vector> right(const OwnedColumns& x, const Vector& shift) const {
    ColumnMoments moments;
    const RowMatrix sums = group_sums(x.view, components_, factors_, shift, &moments);
    return {sums.bottomRows(rows_->size()) - rows_->image(sums.data(), nullptr, sums.cols()), moments.sums,
            moments.squares};
  }

  // The first effect's coefficients on X - shift, given the others'.
  RowMatrix first(const OwnedColumns& x, const Vector& shift, const RowMatrix& b) const {
    require(b.rows() == rows_->size() && b.cols() == table_width(x.view.size()),
            "the table has the wrong shape");
    RowMatrix sums = group_sums(x.view, {components_[0]}, factors_, shift);
    rows_->back_substitute(sums.data(), b.size() ? b.data() : nullptr, b.cols());
    return sums;
  }

  RowMatrix multiply(const RowMatrix& b) const {
    require(b.rows() == rows_->size() && b.cols() == table_width(b.cols()), "the table has the wrong shape");
    return rows_->image(nullptr, b.data(), b.cols());
  }

  std::optional<SparseMatrix> form(double work, Index max_entries) const {
    require(components_.size() > 1, "there is only one effect");
    return Reduction::of(*rows_).form(work, size_from(max_entries));
  }

 private:
  std::vector<ComponentArgument> arguments_;
  OptionalDoubles weights_;
  std::vector<Component> components_;
  const double* factors_;
  std::optional<GroupedRows> rows_;
};

// Compressed columns: starts, rows and values.
using Lower = std::tuple<Contiguous<Code>, Contiguous<Code>, Doubles>;

SparseMatrix lower_from(const Lower& lower, Index size) {
  const auto& [starts_array, rows_array, values] = lower;
  const Code *starts = vector_of(starts_array, size + 1), *rows = vector_of(rows_array, values.size());
  require(starts[0] == 0 && starts[size] == values.size(), "the columns do not cover the entries");
  for (Index j = 0; j < size; ++j) {
    require(starts[j] < starts[j + 1] && starts[j + 1] <= starts[size] && rows[starts[j]] == j,
            "a column must begin on the diagonal");
    for (Index at = starts[j] + 1; at < starts[j + 1]; ++at)
      require(rows[at - 1] < rows[at] && rows[at] < size, "a column's rows must ascend");
  }
  return Eigen::Map<const SparseMatrix>(size, size, values.size(), starts, rows,
                                        vector_of(values, values.size()));
}

py::dict solve_parts(Index rows, const std::vector<Index>& levels, const Vector& norms,
                     const RowMatrix& right, const Vector& squares, const py::function& multiply,
                     const py::function& form, const py::function& components, int max_iterations) {
  const Index size = norms.size();
  require(size > 0 && right.rows() == size && right.cols() == table_width(squares.size()),
          "the right side has the wrong shape");
  Reduction reduction{size_from(rows, 1, kMostRows), 0, norms, nullptr, nullptr};
  reduction.multiply = [&](const RowMatrix& b) {
    auto image = call_python(multiply, b).cast<RowMatrix>();
    require(image.rows() == b.rows() && image.cols() == b.cols(), "the product has the wrong shape");
    return image;
  };
  reduction.form = [&](double work, Index max_entries) -> std::optional<SparseMatrix> {
    const py::object lower = call_python(form, work, max_entries);
    if (lower.is_none()) return std::nullopt;
    return lower_from(lower.cast<Lower>(), size);
  };
  // The columns beyond the largest effect decide on an exact rank, whichever effect the parts eliminated.
  for (const Index count : levels) size_from(count, 1, kMostRows);
  require(levels.size() > 1 && std::accumulate(levels.begin(), levels.end(), Index{0}) >= size,
          "the effects' levels do not suit the system");
  reduction.minor_columns = std::accumulate(levels.begin() + 1, levels.end(), Index{0});
  ReducedSystem system(std::move(reduction), levels.size() == 2);
  SolveReport report{true, 0, 0.0, Vector()};
  RowMatrix table =
      squares.size() ? system.solve(right, squares, nullptr, {kTolerance, max_iterations}, report) : right;
  EffectsShape shape{{}, -size, size, [&](Index a, Index b) {
                       return size_from(call_python(components, a, b).cast<Index>(), 0, kMostRows);
                     }};
  for (const Index count : levels)
    shape.members.push_back({count, true, true}), shape.eliminated_rank += count;
  const EffectsRank rank = effects_rank(shape, &system);
  return py::dict("table"_a = std::move(table), "squares"_a = squares, "noise"_a = std::move(report.error),
                  "converged"_a = report.converged, "iterations"_a = report.iterations,
                  "relative_residual"_a = report.relative_residual, "rank"_a = rank.rank,
                  "rank_is_exact"_a = rank.exact);
}

}  // namespace

void register_parts(py::module_& module) {
  const py::call_guard<ReleasedGil> released;
  const Record right_side(module, "PartSums", {"right", "sums", "squares"});
  const Record columns(module, "CompressedColumns", {"starts", "rows", "values"});
  py::class_<Part>(module, "Part")
      .def(py::init<std::vector<ComponentArgument>, OptionalDoubles>(), "effects"_a, "weights"_a)
      .def("norms", &Part::norms)
      .def(
          "right",
          [right_side](const Part& part, const OwnedColumns& x, const Vector& shift) {
            auto [right, sums, squares] = without_gil([&] { return part.right(x, shift); });
            return right_side(std::move(right), std::move(sums), std::move(squares));
          },
          "x"_a, "shift"_a)
      .def("first", &Part::first, released, "x"_a, "shift"_a, "b"_a)
      .def("multiply", &Part::multiply, released, "b"_a)
      .def(
          "form",
          [columns](const Part& part, double work, Index max_entries) -> py::object {
            const auto lower = without_gil([&] { return part.form(work, max_entries); });
            if (!lower) return py::none();
            return columns(to_array(lower->outerIndexPtr(), lower->cols() + 1),
                           to_array(lower->innerIndexPtr(), lower->nonZeros()),
                           to_array(lower->valuePtr(), lower->nonZeros()));
          },
          "work"_a, "max_entries"_a);
  module.def("solve_parts", &solve_parts, "rows"_a, "levels"_a, "norms"_a, "right"_a, "squares"_a,
             "multiply"_a, "form"_a, "components"_a, "max_iterations"_a);
}

}  // namespace panelcraft::bindings
