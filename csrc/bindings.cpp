// Python's view of the kernels. Arrays are described, never converted or copied.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <cmath>
#include <cstring>
#include <optional>

#include "cpu/flow.h"
#include "cpu/kernels.h"
#include "image.h"

namespace py = pybind11;
using namespace pybind11::literals;

namespace edgevitals {
namespace {

// An image and the arrays that keep its pixels alive.
struct HeldImage {
  Image image;
  std::vector<py::array> arrays;
};

std::string text_of(const py::handle& value) { return py::str(value); }

Sample sample_of(const py::array& array) {
  const py::dtype dtype = array.dtype();
  if (dtype.equal(py::dtype::of<uint8_t>())) return Sample::kU8;
  if (dtype.equal(py::dtype::of<uint16_t>())) return Sample::kU16;
  if (dtype.equal(py::dtype::of<float>())) return Sample::kF32;
  throw py::type_error("pixels must be uint8, uint16 or float32, not " + text_of(dtype));
}

void require_shape(bool holds, const py::array& array, const std::string& expected) {
  if (!holds)
    throw py::value_error("expected " + expected + ", not " + text_of(array.attr("shape")));
}

// The plane along `row_axis` and the axis after it, starting `offset` bytes into the array.
Plane plane_of(const py::array& array, Sample sample, int row_axis, ptrdiff_t offset) {
  check_size("an array", array.shape(row_axis + 1), array.shape(row_axis));
  Plane plane{};
  plane.data = static_cast<const uint8_t*>(array.data()) + offset;
  plane.row_stride = array.strides(row_axis);
  plane.pixel_stride = array.strides(row_axis + 1);
  plane.sample = sample;
  plane.width = int(array.shape(row_axis + 1));
  plane.height = int(array.shape(row_axis));
  return plane;
}

Plane single_plane(const py::array& array) {
  require_shape(array.ndim() == 2, array, "a plane of shape (height, width)");
  return plane_of(array, sample_of(array), 0, 0);
}

Plane interleaved_plane(const py::array& array, int channel) {
  return plane_of(array, sample_of(array), 0, channel * array.strides(2));
}

HeldImage from_bgr(const py::array& pixels, int bits) {
  require_shape(pixels.ndim() == 3 && pixels.shape(2) == 3, pixels, "shape (height, width, 3)");
  return {rgb_image(interleaved_plane(pixels, 2), interleaved_plane(pixels, 1),
                    interleaved_plane(pixels, 0), bits),
          {pixels}};
}

HeldImage from_rgb(const py::array& red, const py::array& green, const py::array& blue, int bits) {
  return {rgb_image(single_plane(red), single_plane(green), single_plane(blue), bits),
          {red, green, blue}};
}

HeldImage from_grey(const py::array& pixels, int bits) {
  return {grey_image(single_plane(pixels), bits), {pixels}};
}

HeldImage from_yuv(const py::array& y, const py::array& u, const py::array& v, int bits,
                   const std::string& matrix, bool full_range) {
  return {yuv_image(single_plane(y), single_plane(u), single_plane(v), bits, matrix, full_range),
          {y, u, v}};
}

HeldImage from_nv12(const py::array& y, const py::array& uv, const std::string& matrix,
                    bool full_range) {
  require_shape(uv.ndim() == 3 && uv.shape(2) == 2, uv, "uv of shape (height / 2, width / 2, 2)");
  return {yuv_image(single_plane(y), interleaved_plane(uv, 0), interleaved_plane(uv, 1), 0, matrix,
                    full_range),
          {y, uv}};
}

Filter filter_named(const std::string& name) {
  if (name == "area") return Filter::kArea;
  if (name == "bilinear") return Filter::kBilinear;
  if (name == "bicubic") return Filter::kBicubic;
  throw py::value_error("filter is '" + name + "'; use area, bilinear or bicubic");
}

int channels_for(const HeldImage& held, std::optional<int> channels) {
  return colour_for(held.image, channels.value_or(held.image.plane_count)).channels;
}

py::array_t<float> crop(const HeldImage& held, std::array<double, 4> box, std::array<int, 2> size,
                        double angle_rad, const std::string& filter, std::optional<int> channels) {
  const auto [x, y, width, height] = box;
  const Box centred{x + width / 2, y + height / 2, width, height, angle_rad};
  const Filter kind = filter_named(filter);
  const int count = channels_for(held, channels);
  check_size("the output", size[0], size[1]);
  py::array_t<float> out({count, size[1], size[0]});
  float* pixels = out.mutable_data();
  {
    py::gil_scoped_release unlocked;
    cpu::crop(held.image, centred, kind, count, size[0], size[1], pixels);
  }
  return out;
}

py::array_t<float> frame_difference(const HeldImage& previous, const HeldImage& current,
                                    std::optional<std::array<int, 4>> region, float clip,
                                    std::optional<int> channels) {
  const auto [x, y, width, height] =
      region.value_or(std::array<int, 4>{0, 0, current.image.width, current.image.height});
  const Rect rect{x, y, width, height};
  cpu::check_region(current.image, rect);
  const int count = channels_for(current, channels);
  py::array_t<float> out({count, height, width});
  float* pixels = out.mutable_data();
  {
    py::gil_scoped_release unlocked;
    cpu::frame_difference(previous.image, current.image, rect, clip, count, pixels);
  }
  return out;
}

std::vector<Mask> masks_of(const py::array& masks, bool binary,
                           const std::optional<py::array>& origins) {
  require_shape(masks.ndim() == 3, masks, "masks of shape (regions, height, width)");
  if (origins) {
    if (!origins->dtype().equal(py::dtype::of<int32_t>())) {
      throw py::type_error("origins must be int32, not " + text_of(origins->dtype()));
    }
    require_shape(
        origins->ndim() == 2 && origins->shape(0) == masks.shape(0) && origins->shape(1) == 2,
        *origins, "origins of shape (regions, 2)");
  }
  std::vector<Mask> placed(size_t(masks.shape(0)));
  for (py::ssize_t i = 0; i < masks.shape(0); ++i) {
    Mask& mask = placed[size_t(i)];
    mask.weights = plane_of(masks, binary ? Sample::kU8 : Sample::kF32, 1, i * masks.strides(0));
    if (origins) {
      std::memcpy(&mask.x, origins->data(i, 0), sizeof mask.x);
      std::memcpy(&mask.y, origins->data(i, 1), sizeof mask.y);
    }
  }
  return placed;
}

py::tuple masked_mean(const HeldImage& held, const py::array& masks,
                      const std::optional<py::array>& origins, std::optional<float> threshold,
                      bool inverse, std::optional<int> channels) {
  const py::dtype dtype = masks.dtype();
  const bool binary = dtype.equal(py::dtype::of<bool>()) || dtype.equal(py::dtype::of<uint8_t>());
  if (!binary && !dtype.equal(py::dtype::of<float>())) {
    throw py::type_error("masks must be float32, bool or uint8, not " + text_of(dtype));
  }
  if (threshold && std::isnan(*threshold)) throw py::value_error("threshold must be a number");
  const std::vector<Mask> placed = masks_of(masks, binary, origins);
  const MaskRule rule{binary || threshold.has_value(), threshold.value_or(0.0f), inverse};
  const int count = channels_for(held, channels);
  py::array_t<double> means({masks.shape(0), py::ssize_t(count)}), weights(masks.shape(0));
  double *mean_values = means.mutable_data(), *weight_values = weights.mutable_data();
  {
    py::gil_scoped_release unlocked;
    cpu::masked_mean(held.image, placed, rule, count, mean_values, weight_values);
  }
  return py::make_tuple(means, weights);
}

py::object estimate_motion(const py::array& previous, const py::array& current,
                           const py::array_t<double, py::array::c_style>& points) {
  require_shape(points.ndim() == 2 && points.shape(1) == 2, points, "points of shape (count, 2)");
  const Plane before = single_plane(previous), after = single_plane(current);
  std::vector<cpu::Point> starts(size_t(points.shape(0)));
  if (!starts.empty())
    std::memcpy(starts.data(), points.py::array::data(), size_t(points.nbytes()));
  std::optional<cpu::Motion> motion;
  {
    py::gil_scoped_release unlocked;
    motion = cpu::estimate_motion(before, after, starts);
  }
  if (!motion) return py::none();
  return py::make_tuple(py::array_t<double>({2, 3}, &motion->matrix[0][0]), motion->mismatch);
}

}  // namespace
}  // namespace edgevitals

// Documented in _kernels.pyi.
PYBIND11_MODULE(_kernels, module) {
  using namespace edgevitals;
  module.attr("MAX_SIDE") = kMaxSide;

  py::class_<HeldImage>(module, "Image", py::is_final())
      .def_static("bgr", from_bgr, "pixels"_a.noconvert(), py::kw_only(), "bits"_a = 0)
      .def_static("rgb", from_rgb, "red"_a.noconvert(), "green"_a.noconvert(), "blue"_a.noconvert(),
                  py::kw_only(), "bits"_a = 0)
      .def_static("grey", from_grey, "pixels"_a.noconvert(), py::kw_only(), "bits"_a = 0)
      .def_static("yuv", from_yuv, "y"_a.noconvert(), "u"_a.noconvert(), "v"_a.noconvert(),
                  py::kw_only(), "bits"_a = 0, "matrix"_a = "bt601", "full_range"_a = false)
      .def_static("nv12", from_nv12, "y"_a.noconvert(), "uv"_a.noconvert(), py::kw_only(),
                  "matrix"_a = "bt601", "full_range"_a = false)
      .def_property_readonly("width", [](const HeldImage& held) { return held.image.width; })
      .def_property_readonly("height", [](const HeldImage& held) { return held.image.height; })
      .def_property_readonly("channels",
                             [](const HeldImage& held) { return held.image.plane_count; });

  module.def("crop", crop, "image"_a, "box"_a, "size"_a, py::kw_only(), "angle_rad"_a = 0.0,
             "filter"_a = "area", "channels"_a = py::none());
  module.def("frame_difference", frame_difference, "previous"_a, "current"_a, py::kw_only(),
             "region"_a = py::none(), "clip"_a = 1.0f, "channels"_a = py::none());
  module.def("masked_mean", masked_mean, "image"_a, "masks"_a.noconvert(),
             "origins"_a.noconvert() = py::none(), py::kw_only(), "threshold"_a = py::none(),
             "inverse"_a = false, "channels"_a = py::none());
  module.def("estimate_motion", estimate_motion, "previous"_a.noconvert(), "current"_a.noconvert(),
             "points"_a);

  module.def("instruction_sets", cpu::instruction_sets);
  module.def("instruction_set", [] { return cpu::active_rows().name; });
  module.def("select_instruction_set", cpu::select_instruction_set, "name"_a);
}
