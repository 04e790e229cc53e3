// edgevitals._kernels
#include <pybind11/complex.h>

#include "cpu/flow.h"
#include "cpu/kernels.h"
#include "python/kernels.h"
#include "python/series.h"

namespace edgevitals {
namespace {

struct Cpu {
  using Held = HeldImage<false>;
  static constexpr auto view = host_view;
  static constexpr auto crop = cpu::crop;
  static constexpr auto frame_difference = cpu::frame_difference;
  static constexpr auto masked_mean = cpu::masked_mean;
  static constexpr auto patch_mean = cpu::patch_mean;
  static constexpr auto mix = cpu::mix;
  static constexpr auto statistics = cpu::statistics;

  static py::object allocate(const py::dtype& dtype, const std::vector<ptrdiff_t>& shape) {
    return py::array(dtype, shape);
  }
};

using Points = py::array_t<std::complex<double>, py::array::c_style>;

// A copy of some points, which the flow between two crops of a box moves.
class Carrying {
 public:
  Carrying(const py::object& previous, std::array<double, 4> corner_box, const Points& points,
           int anchor_count)
      : before(host_view(previous).single_plane()),
        box{corner_box[0] + corner_box[2] / 2, corner_box[1] + corner_box[3] / 2, corner_box[2],
            corner_box[3], 0},
        anchor_count_(anchor_count) {
    const View view = host_view(points);
    view.require_shape(view.shape.size() == 1 && view.shape[0] <= 1 << 20, "a list of points");
    count = int(view.shape[0]);
    moved_ = Points(count);
    xy = reinterpret_cast<double*>(moved_.mutable_data());
    std::copy_n(view.data, points.nbytes(), reinterpret_cast<uint8_t*>(xy));
  }

  void move(const Plane& after) {
    carried = cpu::carry(before, after, box, anchor_count_, count, xy);
  }

  py::object result() const {
    if (!carried) return py::none();
    return py::make_tuple(moved_, carried->turn, carried->mismatch);
  }

  const Plane before;
  const Box box;
  int count;
  double* xy;
  std::optional<cpu::Carried> carried;

 private:
  int anchor_count_;
  Points moved_;
};

py::object carry(const py::object& previous, const py::object& current, std::array<double, 4> box,
                 const Points& points, int anchor_count) {
  Carrying carrying(previous, box, points, anchor_count);
  const Plane after = host_view(current).single_plane();
  {
    py::gil_scoped_release unlocked;
    carrying.move(after);
  }
  return carrying.result();
}

py::tuple follow(const Cpu::Held& held, const py::object& previous, std::array<double, 4> box,
                 const std::string& filter, const Points& points, int anchor_count, int patch_count,
                 double radius) {
  Carrying carrying(previous, box, points, anchor_count);
  if (patch_count < 0 || patch_count > carrying.count) {
    throw py::value_error("there must be no more patches than points");
  }
  const Filter kind = filter_named(filter);
  const int width = carrying.before.width, height = carrying.before.height;
  check_crop(carrying.box, width, height);
  py::array_t<float> current({height, width});
  py::array_t<double> means({patch_count, 3});
  float* pixels = current.mutable_data();
  double* colours = means.mutable_data();
  {
    py::gil_scoped_release unlocked;
    cpu::crop(held.image, carrying.box, kind, 1, width, height, pixels);
    const auto* bytes = reinterpret_cast<const uint8_t*>(pixels);
    carrying.move({bytes, 4 * width, 4, Sample::kF32, width, height, 0, 0});
    if (carrying.carried) radius *= std::abs(carrying.carried->turn);
    const double* centres = carrying.xy + 2 * (carrying.count - patch_count);
    cpu::patch_mean(held.image, centres, patch_count, radius, colours);
  }
  return py::make_tuple(current, carrying.result(), means);
}

}  // namespace
}  // namespace edgevitals

PYBIND11_MODULE(_kernels, module) {
  using namespace edgevitals;
  using namespace pybind11::literals;
  module.attr("MAX_SIDE") = kMaxSide;
  Bindings<Cpu>::define(module);
  series::define(module);
  module.def("carry", carry, "previous"_a, "current"_a, "box"_a, "points"_a, "anchor_count"_a);
  module.def("follow", follow, "image"_a, "previous"_a, "box"_a, "filter"_a, "points"_a,
             "anchor_count"_a, "patch_count"_a, "radius_px"_a);
  module.def("instruction_sets", cpu::instruction_sets);
  module.def("instruction_set", [] { return cpu::active_rows().name; });
  module.def("select_instruction_set", cpu::select_instruction_set, "name"_a);
}
