#include "bindings/convert.hpp"

namespace panelcraft::bindings {
namespace {

void require_below(const Contiguous<Code>& codes, Index limit, const char* message) {
  require(codes.ndim() == 1 && limit >= 0 && limit <= INT32_MAX && codes.size() <= INT32_MAX, message);
  const Code* data = codes.data();
  const Code last = Code(limit - 1);
  Code outside = 0;
  for (Index i = 0, count = codes.size(); i < count; ++i) outside |= (data[i] < 0) | (data[i] > last);
  require(!outside, message);
}

}  // namespace

OwnedGrouping::OwnedGrouping(Contiguous<Code> codes_in, Index levels) : codes(std::move(codes_in)) {
  require_below(codes, levels, "a code is outside its levels");
  view = {codes.data(), codes.size(), levels};
}

OwnedColumns::OwnedColumns(std::vector<py::array_t<double>> arrays_in, Index rows,
                           std::optional<Contiguous<Code>> selection_in)
    : arrays(std::move(arrays_in)), selection(std::move(selection_in)) {
  size_from(rows);
  if (selection) require_below(*selection, rows, "a selected row is outside the columns");
  view.rows = selection ? selection->size() : rows;
  for (auto& array : arrays) {
    require(array.ndim() == 1 && array.size() == rows, "a column has the wrong length");
    // A field of a packed record array is the one layout that cannot be read in place.
    if ((reinterpret_cast<std::uintptr_t>(array.data()) | array.strides(0)) % sizeof(double))
      array = call_python(array.attr("copy"));
    view.list.push_back(
        {array.data(), array.strides(0) / Index(sizeof(double)), selection ? selection->data() : nullptr});
  }
}

std::vector<Component> components_from(const std::vector<ComponentArgument>& arguments) {
  std::vector<Component> components;
  for (const auto& [groups, values] : arguments) {
    components.push_back({groups.view, vector_of(values, groups.view.rows)});
  }
  return components;
}

}  // namespace panelcraft::bindings
