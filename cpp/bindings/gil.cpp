#include "bindings/gil.hpp"

#include <cstdlib>
#include <exception>

namespace panelcraft::bindings {
namespace {

std::thread::id exiting_thread;
std::terminate_handler earlier_handler = nullptr;

bool is_python_exiting() {
#if PY_VERSION_HEX >= 0x030D0000
  return Py_IsFinalizing();
#else
  return _Py_IsFinalizing();
#endif
}

[[noreturn]] void sleep_or_terminate() {
  if (is_python_exiting() && std::this_thread::get_id() != exiting_thread && !std::current_exception()) {
    sleep_for_good();
  }
  if (earlier_handler) earlier_handler();
  std::abort();
}

}  // namespace

void guard_exit() {
  py::module_::import("atexit").attr("register")(py::cpp_function([] {
    exiting_thread = std::this_thread::get_id();
    if (std::get_terminate() != sleep_or_terminate) earlier_handler = std::set_terminate(sleep_or_terminate);
  }));
}

}  // namespace panelcraft::bindings
