// The Python interface of cpu/series.h, documented in _kernels.pyi.
#pragma once

#include "cpu/series.h"
#include "python/views.h"

namespace edgevitals::series {

using Doubles = py::array_t<double, py::array::c_style | py::detail::npy_api::NPY_ARRAY_ALIGNED_>;
using Shape = std::vector<ptrdiff_t>;

inline void require(bool holds, const char* what) {
  if (!holds) throw py::value_error(what);
}

// Every axis but the first counts as columns.
inline cpu::Table table(const Doubles& array) {
  require(array.ndim() > 0, "expected an array with at least one axis");
  return {array.data(), array.shape(0), array.shape(0) ? array.size() / array.shape(0) : 0};
}

inline Doubles with_rows(const Doubles& like, ptrdiff_t rows) {
  Shape shape(like.shape(), like.shape() + like.ndim());
  shape[0] = rows;
  return Doubles(shape);
}

inline Doubles moving_mean(const Doubles& values, int length) {
  require(length > 0, "length must be 1 or more");
  const cpu::Table from = table(values);
  Doubles out = with_rows(values, from.rows);
  cpu::moving_mean(from, length, out.mutable_data());
  return out;
}

inline Doubles summed_at(const Doubles& changes, const Doubles& places) {
  const cpu::Table from = table(changes), at = table(places);
  require(from.rows >= 2 && at.columns > 0, "expected two or more changes, and some places");
  Doubles out = with_rows(changes, at.rows);
  cpu::summed_at(from, at, out.mutable_data());
  return out;
}

inline Doubles fit_floor(const Doubles& power, const Doubles& curves) {
  const cpu::Table from = table(power), shapes = table(curves);
  require(shapes.rows == from.rows && shapes.columns == 3,
          "expected three curves as long as power");
  Doubles out = with_rows(power, 3);
  cpu::fit_floor(from, shapes, out.mutable_data());
  return out;
}

inline Doubles cell_rises(const Doubles& before, const Doubles& after, std::array<int, 2> cell,
                          double faintest) {
  const cpu::Table a = table(before), b = table(after);
  require(a.rows == b.rows && a.columns == b.columns && a.columns > 0,
          "the two pictures must have the same size");
  require(cell[0] > 0 && cell[1] > 0, "a cell's sides must be 1 or more");
  Doubles out(Shape{2, (a.rows - 1) / cell[0] * ((a.columns - 1) / cell[1])});
  cpu::cell_rises(a, b, cell[0], cell[1], faintest, out.mutable_data());
  return out;
}

inline void define(py::module_& module) {
  using namespace pybind11::literals;
  module.def("moving_mean", moving_mean, "values"_a, "length"_a);
  module.def("summed_at", summed_at, "changes"_a, "places"_a);
  module.def("fit_floor", fit_floor, "power"_a, "curves"_a);
  module.def("cell_rises", cell_rises, "before"_a, "after"_a, "cell_shape"_a, "faintest"_a);
}

}  // namespace edgevitals::series
