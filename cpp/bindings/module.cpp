#include "bindings/convert.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft::bindings {
namespace {

void raise_pending_signal() {
  const HeldGil held;
  if (or_sleep(PyErr_CheckSignals) != 0) throw py::error_already_set();
}

std::string compiler_name() {
#if defined(__clang__)
  return "clang " __clang_version__;
#elif defined(__GNUC__)
  return "gcc " __VERSION__;
#else
  return "msvc " + std::to_string(_MSC_FULL_VER);
#endif
}

}  // namespace

}  // namespace panelcraft::bindings

PYBIND11_MODULE(_core, module) {
  using namespace panelcraft;
  using namespace panelcraft::bindings;
  set_interrupt_check(raise_pending_signal);
  guard_exit();
  py::register_exception<TooLarge>(module, "TooLarge");
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const NotConverged& error) {
      py::set_error(py::module_::import("panelcraft.errors").attr("ConvergenceError"), error.what());
    }
  });

  py::class_<OwnedGrouping>(module, "Grouping")
      .def(py::init<Contiguous<Code>, Index>(), "codes"_a, "levels"_a);
  py::class_<OwnedColumns>(module, "ColumnViews")
      .def(py::init<std::vector<py::array_t<double>>, Index, std::optional<Contiguous<Code>>>(), "arrays"_a,
           "rows"_a, "selection"_a);

  module.def("set_threads", &set_threads, "count"_a);
  module.def("threads", &threads);
  module.def("work_alone", &work_alone, "is_alone"_a);
  module.def("instructions", [] { return simd::kernels().name; });
  module.def("compiler", &compiler_name);
  module.def("eigen_version", [] {
    return py::str("{}.{}.{}").format(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
  });
  register_groups(module);
  register_absorb(module);
  register_parts(module);
  register_linear(module);
  register_resample(module);
  register_lasso(module);
  register_kernel(module);
  register_control(module);
  register_series(module);
  register_cointegration(module);
  register_dynamic(module);
}
