// Giving up and taking the GIL, in ways that let Python exit while a daemon thread is in the core.
//
// Once Python has begun to exit, it stops any other thread that asks for the GIL. Before 3.14 it may do so
// with pthread_exit, which unwinds the stack: that aborts the process in a destructor, such as those of
// pybind11's guards, and elsewhere frees Python objects without the GIL. Here such a thread sleeps until the
// process ends.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

namespace panelcraft::bindings {

namespace py = pybind11;

[[noreturn]] inline void sleep_for_good() {
  for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
}

// Calls a C function that may wait for the GIL. Nothing but the end of the thread can unwind it.
template <class Function, class... Arguments>
auto or_sleep(Function function, Arguments... arguments) {
  try {
    return function(arguments...);
  } catch (...) {
    sleep_for_good();
  }
}

// A fit also calls libraries that take the GIL in a destructor, as numpy.unique does. From the time that
// Python begins to exit, a thread that it stops there sleeps too.
void guard_exit();

class ReleasedGil {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ReleasedGil(const ReleasedGil&) = delete;
  ~ReleasedGil() { or_sleep(PyEval_RestoreThread, state_); }

 private:
  PyThreadState* state_;
};

// The thread may hold the GIL already.
class HeldGil {
 public:
  HeldGil() {
    // Python has gone, and would crash in making this thread a new state.
    if (!Py_IsInitialized() && !PyGILState_GetThisThreadState()) sleep_for_good();
    before_ = or_sleep(PyGILState_Ensure);
  }
  HeldGil(const HeldGil&) = delete;
  ~HeldGil() { PyGILState_Release(before_); }

 private:
  PyGILState_STATE before_;
};

template <class Work>
auto without_gil(const Work& work) {
  const ReleasedGil released;
  return work();
}

// Needs the GIL, which Python code gives up and takes again as it runs.
template <class... Arguments>
py::object call_python(const py::handle& function, const Arguments&... arguments) {
  const py::tuple packed = py::make_tuple(arguments...);
  PyObject* result = or_sleep(PyObject_CallObject, function.ptr(), packed.ptr());
  if (!result) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

}  // namespace panelcraft::bindings
