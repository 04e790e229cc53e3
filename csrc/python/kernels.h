// The Python interface that both processors' kernels have, documented in _kernels.pyi.
// A Processor supplies its `Held` image, `view`, `allocate` and the kernels themselves. `Queue` is
// nothing on the CPU, and the stream on the GPU.
#pragma once

#include <array>
#include <cmath>
#include <optional>

#include "python/views.h"

namespace edgevitals {

inline Filter filter_named(const std::string& name) {
  if (name == "area") return Filter::kArea;
  if (name == "bilinear") return Filter::kBilinear;
  if (name == "bicubic") return Filter::kBicubic;
  throw py::value_error("filter is '" + name + "'; use area, bilinear or bicubic");
}

template <class Processor, class... Queue>
class Bindings {
  using Held = typename Processor::Held;
  using Array = const py::object&;
  using Channels = std::optional<int>;
  using Points = py::array_t<double, py::array::c_style>;

  static Plane plane(Array array) { return Processor::view(array).single_plane(); }

  static Held from_bgr(Array pixels, int bits) {
    const View view = Processor::view(pixels);
    view.require_shape(view.shape.size() == 3 && view.shape[2] == 3, "shape (height, width, 3)");
    return {rgb_image(view.interleaved_plane(2), view.interleaved_plane(1),
                      view.interleaved_plane(0), bits),
            {pixels}};
  }

  static Held from_rgb(Array red, Array green, Array blue, int bits) {
    return {rgb_image(plane(red), plane(green), plane(blue), bits), {red, green, blue}};
  }

  static Held from_planar(Array pixels) {
    const View view = Processor::view(pixels);
    view.require_shape(view.shape.size() == 3 && view.shape[0] == 3, "shape (3, height, width)");
    const auto channel = [&](int c) { return view.plane(view.sample(), 1, c * view.strides[0]); };
    return {rgb_image(channel(0), channel(1), channel(2), 0), {pixels}};
  }

  static Held from_grey(Array pixels, int bits) {
    return {grey_image(plane(pixels), bits), {pixels}};
  }

  static Held from_yuv(Array y, Array u, Array v, int bits, const std::string& matrix,
                       bool full_range) {
    return {yuv_image(plane(y), plane(u), plane(v), bits, matrix, full_range), {y, u, v}};
  }

  static Held from_nv12(Array y, Array uv, const std::string& matrix, bool full_range) {
    const View view = Processor::view(uv);
    view.require_shape(view.shape.size() == 3 && view.shape[2] == 2,
                       "uv of shape (height / 2, width / 2, 2)");
    return {yuv_image(plane(y), view.interleaved_plane(0), view.interleaved_plane(1), 0, matrix,
                      full_range),
            {y, uv}};
  }

  static int channels_for(const Held& held, Channels channels) {
    return colour_for(held.image, channels.value_or(held.image.plane_count)).channels;
  }

  static std::vector<Extent> extents(const Image& image, std::vector<Extent> others = {}) {
    for (int p = 0; p < image.plane_count; ++p) others.emplace_back(image.planes[p]);
    return others;
  }

  // Where a result goes: `out`, which is made first if it is None. The kernels write while they
  // read, so it must be clear of whatever else is `in_use`.
  template <class T>
  static T* place(py::object& out, const std::vector<ptrdiff_t>& shape,
                  const std::vector<Extent>& in_use) {
    if (out.is_none()) out = Processor::allocate(py::dtype::of<T>(), shape);
    const View view = Processor::view(out);
    T* data = view.template output<T>(shape);
    for (const Extent& other : in_use) {
      if (view.extent().overlaps(other)) {
        throw py::value_error("out must not overlap another array of the call");
      }
    }
    return data;
  }

  template <class Kernel, class... Arguments>
  static void unlocked(Kernel kernel, const Arguments&... arguments) {
    py::gil_scoped_release released;
    kernel(arguments...);
  }

  static py::object crop(const Held& held, std::array<double, 4> box, std::array<int, 2> size,
                         double angle_rad, const std::string& filter, Channels channels,
                         py::object out, Queue... queue) {
    const auto [x, y, width, height] = box;
    const Box centred{x + width / 2, y + height / 2, width, height, angle_rad};
    const Filter kind = filter_named(filter);
    const int count = channels_for(held, channels);
    check_crop(centred, size[0], size[1]);
    float* pixels = place<float>(out, {count, size[1], size[0]}, extents(held.image));
    unlocked(Processor::crop, held.image, centred, kind, count, size[0], size[1], pixels, queue...);
    return out;
  }

  static py::object frame_difference(const Held& previous, const Held& current,
                                     std::optional<std::array<int, 4>> region, float clip,
                                     Channels channels, py::object out, Queue... queue) {
    const auto [x, y, width, height] =
        region.value_or(std::array<int, 4>{0, 0, current.image.width, current.image.height});
    const Rect rect{x, y, width, height};
    check_difference(previous.image, current.image, rect, clip);
    const int count = channels_for(current, channels);
    float* pixels =
        place<float>(out, {count, height, width}, extents(previous.image, extents(current.image)));
    unlocked(Processor::frame_difference, previous.image, current.image, rect, clip, count, pixels,
             queue...);
    return out;
  }

  static MaskStack stack_of(const View& masks, bool is_binary, Array origins) {
    masks.require_shape(masks.shape.size() == 3 && masks.shape[0] <= 1 << 20,
                        "masks of shape (regions, height, width)");
    MaskStack stack{{}, masks.strides[0], int(masks.shape[0]), nullptr, {}};
    if (stack.count) stack.first = masks.plane(is_binary ? Sample::kU8 : Sample::kF32, 1, 0);
    if (origins.is_none()) return stack;
    const View view = Processor::view(origins);
    if (!view.holds<int32_t>()) {
      throw py::type_error("origins must be int32, not " + view.dtype_text());
    }
    view.require_shape(view.shape == std::vector<ptrdiff_t>{stack.count, 2},
                       "origins of shape (regions, 2)");
    stack.origins = view.data;
    std::copy_n(view.strides.begin(), 2, stack.origin_strides);
    return stack;
  }

  static py::tuple masked_mean(const Held& held, Array masks, Array origins,
                               std::optional<float> threshold, bool inverse, Channels channels,
                               std::array<py::object, 2> out, Queue... queue) {
    const View view = Processor::view(masks);
    const bool is_binary = view.holds<bool>() || view.holds<uint8_t>();
    if (!is_binary && !view.holds<float>()) {
      throw py::type_error("masks must be float32, bool or uint8, not " + view.dtype_text());
    }
    if (threshold && std::isnan(*threshold)) throw py::value_error("threshold must be a number");
    const MaskStack stack = stack_of(view, is_binary, origins);
    const MaskRule rule{is_binary || threshold.has_value(), threshold.value_or(0.0f), inverse};
    const int count = channels_for(held, channels);
    std::vector<Extent> in_use = extents(held.image, {view.extent()});
    if (!origins.is_none()) in_use.push_back(Processor::view(origins).extent());
    double* means = place<double>(out[0], {stack.count, count}, in_use);
    in_use.emplace_back(means, sizeof(double) * stack.count * count);
    double* weights = place<double>(out[1], {stack.count}, in_use);
    unlocked(Processor::masked_mean, held.image, stack, rule, count, means, weights, queue...);
    return py::make_tuple(out[0], out[1]);
  }

  static py::object patch_mean(const Held& held, const Points& centres, double radius,
                               py::object out, Queue... queue) {
    const std::vector<double> xy = coordinates(centres);
    const int count = int(xy.size() / 2);
    double* means = place<double>(out, {count, 3}, extents(held.image));
    unlocked(Processor::patch_mean, held.image, xy.data(), count, radius, means, queue...);
    return out;
  }

  static void mix(Array out, Array first, Array second, float share, float centre, float gain,
                  std::array<float, 2> limits, Queue... queue) {
    const View to = Processor::view(out);
    if (!to.is_writable) throw py::value_error("out must be writable");
    const auto grid = [&](Array array) {
      if (array.is_none()) return Grid{};
      const View view = Processor::view(array);
      view.require_shape(view.shape == to.shape, "the shape of out");
      if (view.extent().overlaps(to.extent()) && !view.has_elements_of(to)) {
        throw py::value_error("out may be an input, but must not overlap one otherwise");
      }
      return view.grid();
    };
    const Mix how{share, centre, gain, limits[0], limits[1]};
    unlocked(Processor::mix, grid(first), grid(second), how, to.grid(), queue...);
  }

  static py::object statistics(Array values, py::object out, Queue... queue) {
    const View view = Processor::view(values);
    const Grid grid = view.grid();
    auto* found = reinterpret_cast<Statistics*>(place<double>(out, {4}, {view.extent()}));
    unlocked(Processor::statistics, grid, found, queue...);
    return out;
  }

 public:
  // Copied, since the array may be unaligned.
  static std::vector<double> coordinates(const Points& points) {
    const View view = host_view(points);
    view.require_shape(view.shape.size() == 2 && view.shape[1] == 2 && view.shape[0] <= 1 << 20,
                       "points of shape (count, 2)");
    std::vector<double> xy(size_t(points.size()));
    std::copy_n(view.data, points.nbytes(), reinterpret_cast<uint8_t*>(xy.data()));
    return xy;
  }

  template <class... Names>
  static void define(py::module_& module, const Names&... queue) {
    using namespace pybind11::literals;
    const py::none none;
    py::class_<Held>(module, "Image", py::is_final())
        .def_static("bgr", from_bgr, "pixels"_a, py::kw_only(), "bits"_a = 0)
        .def_static("rgb", from_rgb, "red"_a, "green"_a, "blue"_a, py::kw_only(), "bits"_a = 0)
        .def_static("planar", from_planar, "pixels"_a)
        .def_static("grey", from_grey, "pixels"_a, py::kw_only(), "bits"_a = 0)
        .def_static("yuv", from_yuv, "y"_a, "u"_a, "v"_a, py::kw_only(), "bits"_a = 0,
                    "matrix"_a = "bt601", "full_range"_a = false)
        .def_static("nv12", from_nv12, "y"_a, "uv"_a, py::kw_only(), "matrix"_a = "bt601",
                    "full_range"_a = false)
        .def_property_readonly("width", [](const Held& held) { return held.image.width; })
        .def_property_readonly("height", [](const Held& held) { return held.image.height; })
        .def_property_readonly("channels", [](const Held& held) { return held.image.plane_count; });

    module.def("crop", crop, "image"_a, "box"_a, "size"_a, py::kw_only(), "angle_rad"_a = 0.0,
               "filter"_a = "area", "channels"_a = none, "out"_a = none, queue...);
    module.def("frame_difference", frame_difference, "previous"_a, "current"_a, py::kw_only(),
               "region"_a = none, "clip"_a = 1.0f, "channels"_a = none, "out"_a = none, queue...);
    module.def("masked_mean", masked_mean, "image"_a, "masks"_a, "origins"_a = none, py::kw_only(),
               "threshold"_a = none, "inverse"_a = false, "channels"_a = none,
               "out"_a = py::make_tuple(none, none), queue...);
    module.def("patch_mean", patch_mean, "image"_a, "centres"_a, "radius_px"_a, py::kw_only(),
               "out"_a = none, queue...);
    module.def("mix", mix, "out"_a, "first"_a = none, "second"_a = none, py::kw_only(),
               "share"_a = 0.0f, "centre"_a = 0.0f, "gain"_a = 1.0f,
               "limits"_a = py::make_tuple(-INFINITY, INFINITY), queue...);
    module.def("statistics", statistics, "values"_a, py::kw_only(), "out"_a = none, queue...);
  }
};

}  // namespace edgevitals
