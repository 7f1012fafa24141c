#include <cstring>

#include "bindings/convert.hpp"
#include "groups/calendar.hpp"
#include "groups/factorize.hpp"
#include "groups/structure.hpp"
#include "groups/sums.hpp"
#include "support/memory.hpp"

namespace panelcraft::bindings {
namespace {

// An array of Python strings as UTF-8 bytes and offsets; None if it holds anything else.
py::object joined_text(const py::array& objects, const Record& joined) {
  require(objects.ndim() == 1 && objects.dtype().kind() == 'O', "a vector of objects is needed");
  const Index rows = objects.size(), stride = objects.strides(0);
  const auto* const first = static_cast<const char*>(objects.data());
  const auto item = [&](Index row) {
    PyObject* object;
    std::memcpy(&object, first + row * stride, sizeof object);
    return object;
  };
  Contiguous<std::int64_t> offsets(rows + 1);
  std::int64_t* const ends = offsets.mutable_data();
  Contiguous<std::uint8_t> bytes(16 * rows);
  std::uint8_t* out = bytes.mutable_data();
  ends[0] = 0;
  for (Index i = 0, room = bytes.size(); i < rows; ++i) {
    if (i + 16 < rows) prefetch(item(i + 16), 2);
    Py_ssize_t size = 0;
    const char* text =
        item(i) && PyUnicode_CheckExact(item(i)) ? PyUnicode_AsUTF8AndSize(item(i), &size) : nullptr;
    if (!text) {  // a lone surrogate has no UTF-8
      PyErr_Clear();
      return py::none();
    }
    if ((ends[i + 1] = ends[i] + size) > room) {
      bytes.resize({room = 2 * ends[i + 1]}, false);
      out = bytes.mutable_data();
    }
    std::memcpy(out + ends[i], text, size);
  }
  return joined(bytes, offsets);
}

}  // namespace

void register_groups(py::module_& module) {
  const Record factorized(module, "Factorized", {"codes", "distinct"});
  module.def(
      "factorize",
      [factorized](const Contiguous<std::int64_t>& keys) {
        const Index rows = keys.size();
        require(rows <= INT32_MAX, "there are too many rows");
        const auto* in = vector_of(keys, rows);
        Contiguous<Code> codes(rows);
        Code* out = codes.mutable_data();
        const auto distinct = without_gil([&] { return factorize(in, rows, out); });
        return factorized(codes, to_array(distinct));
      },
      "keys"_a);

  const Record factorized_text(module, "FactorizedText", {"codes", "examples"});
  module.def(
      "factorize_text",
      [factorized_text](const Contiguous<std::uint8_t>& bytes, const Contiguous<std::int64_t>& offsets) {
        require(offsets.size() > 0 && offsets.size() <= INT32_MAX, "there are no offsets, or too many");
        const Index rows = offsets.size() - 1;
        const auto* starts = vector_of(offsets, rows + 1);
        const auto* text = reinterpret_cast<const char*>(vector_of(bytes, bytes.size()));
        require(starts[0] >= 0 && starts[rows] <= bytes.size() && std::is_sorted(starts, starts + rows + 1),
                "an offset is outside the text");
        Contiguous<Code> codes(rows);
        Code* out = codes.mutable_data();
        const auto examples = without_gil([&] { return factorize_text(text, starts, rows, out); });
        return factorized_text(codes, to_array(examples));
      },
      "content"_a, "offsets"_a);

  const Record joined(module, "JoinedText", {"content", "offsets"});
  module.def(
      "joined_text", [joined](const py::array& objects) { return joined_text(objects, joined); },
      "objects"_a);

  module.def(
      "level_counts",
      [](const OwnedGrouping& groups) {
        return to_array(without_gil([&] { return level_counts(groups.view); }));
      },
      "groups"_a);

  module.def(
      "is_nested",
      [](const OwnedGrouping& inner, const OwnedGrouping& outer) {
        return without_gil([&] { return is_nested(inner.view, outer.view); });
      },
      "inner"_a, "outer"_a);

  module.def(
      "level_components",
      [](const OwnedGrouping& a, const OwnedGrouping& b) {
        return to_array(without_gil([&] { return level_components(a.view, b.view); }));
      },
      "a"_a, "b"_a);

  module.def(
      "singleton_rows",
      [](const std::vector<OwnedGrouping>& groupings, const OptionalDoubles& frequency) {
        require(!groupings.empty(), "there are no groupings");
        std::vector<Grouping> views;
        for (const auto& groups : groupings) views.push_back(groups.view);
        const double* counts = vector_of(frequency, views[0].rows);
        return to_array(without_gil([&] { return singleton_rows(views, counts); }));
      },
      "groupings"_a, "frequency"_a);

  module.def(
      "order_by_time",
      [](const OwnedGrouping& entities, const Contiguous<std::int64_t>& positions) {
        const auto* times = vector_of(positions, entities.view.rows);
        return to_array(without_gil([&] { return order_by_time(entities.view, times); }).rows);
      },
      "entities"_a, "positions"_a);

  module.def(
      "lagged_rows",
      [](const OwnedGrouping& entities, const Contiguous<std::int64_t>& positions, std::int32_t periods) {
        const auto* times = vector_of(positions, entities.view.rows);
        Contiguous<Code> rows(entities.view.rows);
        Code* out = rows.mutable_data();
        without_gil([&] { lagged_rows(entities.view, times, periods, out); });
        return rows;
      },
      "entities"_a, "positions"_a, "periods"_a);

  module.def(
      "group_sums",
      [](const OwnedColumns& x, const OwnedGrouping& groups, const OptionalDoubles& weights) {
        const double* factors = vector_of(weights, x.view.rows);
        return without_gil(
            [&] { return group_sums(x.view, {{groups.view}}, factors, Vector::Zero(x.view.size())); });
      },
      "x"_a, "groups"_a, "weights"_a);
}

}  // namespace panelcraft::bindings
