// NumPy arrays as the core's views, with every length and code checked before the core reads them.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <optional>

#include "bindings/array_caster.hpp"
#include "bindings/gil.hpp"
#include "bindings/record.hpp"
#include "support/columns.hpp"

namespace panelcraft::bindings {

using namespace py::literals;

template <class T>
using Contiguous = py::array_t<T, py::array::c_style>;
using Doubles = Contiguous<double>;
using OptionalDoubles = std::optional<Doubles>;
using ColumnMajor = py::array_t<double, py::array::f_style>;

// No count passes 2^31, so the core can add and multiply two of them without overflow.
inline Index size_from(Index value, Index least = 0, Index most = INT32_MAX) {
  require(value >= least && value <= most, "a size, an order or a position is out of range");
  return value;
}

template <class Values>
const Values& sizes_from(const Values& values, Index least = 0) {
  for (const auto value : values) size_from(value, least);
  return values;
}

// These keep their arrays alive for as long as the view is in use.
struct OwnedGrouping {
  OwnedGrouping(Contiguous<Code> codes, Index levels);
  Contiguous<Code> codes;
  Grouping view;
};

struct OwnedColumns {
  OwnedColumns(std::vector<py::array_t<double>> arrays, Index rows,
               std::optional<Contiguous<Code>> selection);
  std::vector<py::array_t<double>> arrays;
  std::optional<Contiguous<Code>> selection;
  Columns view;
};

using ComponentArgument = std::pair<OwnedGrouping, OptionalDoubles>;
std::vector<Component> components_from(const std::vector<ComponentArgument>& arguments);

template <class T>
const T* vector_of(const Contiguous<T>& array, Index length) {
  require(array.ndim() == 1 && array.size() == length, "an array has the wrong length");
  return array.data();
}

inline const double* vector_of(const OptionalDoubles& array, Index length) {
  return array ? vector_of(*array, length) : nullptr;
}

inline Eigen::Map<const RowMatrix> table_of(const Doubles& array) {
  require(array.ndim() == 2, "a table must have two dimensions");
  return {array.data(), array.shape(0), array.shape(1)};
}

// pybind11's copying constructor does not raise when memory runs out.
template <class T>
Contiguous<T> to_array(const T* values, Index count) {
  Contiguous<T> array(count);
  std::copy_n(values, count, array.mutable_data());
  return array;
}

template <class T>
Contiguous<T> to_array(const std::vector<T>& values) {
  return to_array(values.data(), Index(values.size()));
}

// The enumerator at the position of `name` in `names`.
template <class Enum>
Enum named(const std::string& name, std::initializer_list<const char*> names) {
  const auto found = std::find(names.begin(), names.end(), name);
  require(found != names.end(), "an option has an unknown name");
  return Enum(found - names.begin());
}

void register_groups(py::module_& module);
void register_absorb(py::module_& module);
void register_parts(py::module_& module);
void register_linear(py::module_& module);
void register_resample(py::module_& module);
void register_lasso(py::module_& module);
void register_kernel(py::module_& module);
void register_control(py::module_& module);
void register_series(py::module_& module);
void register_dynamic(py::module_& module);
void register_cointegration(py::module_& module);

}  // namespace panelcraft::bindings
