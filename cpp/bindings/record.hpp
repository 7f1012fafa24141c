// The answer of a call that has several outputs.
#pragma once

#include <pybind11/pybind11.h>

#include <string>
#include <vector>

namespace panelcraft::bindings {

// A struct with named fields, which the module exposes as a type. Unlike a py::class_ it holds Python's own
// arrays, so they are converted once, stay writable, and can be pickled on their way from a partition.
class Record {
 public:
  Record(pybind11::module_& module, const std::string& name, std::initializer_list<const char*> field_names) {
    std::vector<PyStructSequence_Field> fields;
    for (const char* field : field_names) fields.push_back({field, nullptr});
    fields.push_back({nullptr, nullptr});
    const std::string full_name = module.attr("__name__").cast<std::string>() + "." + name;
    PyStructSequence_Desc description{full_name.c_str(), nullptr, fields.data(), int(field_names.size())};
    type_ = reinterpret_cast<PyObject*>(PyStructSequence_NewType(&description));
    if (!type_) throw pybind11::error_already_set();
    module.attr(name.c_str()) = type_;
  }

  // One value for each field, in their order.
  template <class... Values>
  pybind11::object operator()(Values&&... values) const {
    return type_(pybind11::make_tuple(std::forward<Values>(values)...));
  }

 private:
  pybind11::handle type_;  // lives as long as the process
};

}  // namespace panelcraft::bindings
