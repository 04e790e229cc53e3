// Python's arrays as the kernels see them. They are described, never converted or copied.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <string>
#include <vector>

#include "image.h"
#include "shared/arithmetic.h"

namespace edgevitals {

namespace py = pybind11;

// The bytes from an array's lowest address to its highest, with any gaps between its elements.
struct Extent {
  uintptr_t low = 0, high = 0;

  Extent() = default;
  Extent(const void* data, size_t bytes) : low(uintptr_t(data)), high(low + bytes) {}
  explicit Extent(const Plane& plane) : Extent(plane.data, sample_bytes(plane.sample)) {
    repeat(plane.width, plane.pixel_stride);
    repeat(plane.height, plane.row_stride);
  }

  void repeat(ptrdiff_t count, ptrdiff_t stride) {
    (stride < 0 ? low : high) += uintptr_t(count - 1) * uintptr_t(stride);
  }

  bool overlaps(const Extent& other) const {
    return std::max(low, other.low) < std::min(high, other.high);
  }
};

// An array in host or device memory.
struct View {
  uint8_t* data;
  bool is_writable;
  py::dtype dtype;
  std::vector<ptrdiff_t> shape, strides;

  template <class T>
  bool holds() const {
    return dtype.equal(py::dtype::of<T>());
  }

  std::string dtype_text() const { return py::str(dtype); }

  void require_shape(bool is_right, const std::string& expected) const {
    if (is_right) return;
    throw py::value_error("expected " + expected + ", not " +
                          std::string(py::str(py::tuple(py::cast(shape)))));
  }

  // An axis of length 1 may have any stride, even one that overflows when added to.
  ptrdiff_t stride(size_t axis) const { return shape[axis] == 1 ? 0 : strides[axis]; }

  Extent extent() const {
    Extent found(data, size_t(dtype.itemsize()));
    for (size_t axis = 0; axis < shape.size(); ++axis) {
      if (shape[axis] == 0) return {};
      found.repeat(shape[axis], strides[axis]);
    }
    return found;
  }

  bool has_elements_of(const View& other) const {
    bool is_same = data == other.data && shape == other.shape;
    for (size_t axis = 0; is_same && axis < shape.size(); ++axis) {
      is_same = stride(axis) == other.stride(axis);
    }
    return is_same;
  }

  Sample sample() const {
    if (holds<uint8_t>()) return Sample::kU8;
    if (holds<uint16_t>()) return Sample::kU16;
    if (holds<float>()) return Sample::kF32;
    throw py::type_error("pixels must be uint8, uint16 or float32, not " + dtype_text());
  }

  // The plane along `row_axis` and the axis after it, starting `offset` bytes into the array.
  Plane plane(Sample kind, int row_axis, ptrdiff_t offset) const {
    check_size("an array", shape[row_axis + 1], shape[row_axis]);
    const int width = int(shape[row_axis + 1]), height = int(shape[row_axis]);
    return {data + offset, stride(row_axis), stride(row_axis + 1), kind, width, height, 0, 0};
  }

  Plane single_plane() const {
    require_shape(shape.size() == 2, "a plane of shape (height, width)");
    return plane(sample(), 0, 0);
  }

  Plane interleaved_plane(int channel) const { return plane(sample(), 0, channel * strides[2]); }

  Grid grid() const {
    require_type<float>("values");
    require_shape(shape.size() <= 4, "at most four axes");
    Grid grid{reinterpret_cast<float*>(data), {1, 1, 1, 1}, {}};
    double count = 1;
    for (size_t axis = 0, to = 4 - shape.size(); axis < shape.size(); ++axis, ++to) {
      count *= double(shape[axis]);
      require_shape(count >= 1 && count <= 1 << 30, "1 to 2^30 values");
      if (strides[axis] % 4) throw py::value_error("values must be aligned");
      grid.shape[to] = int(shape[axis]);
      grid.strides[to] = strides[axis] / 4;
    }
    return grid;
  }

  template <class T>
  T* output(const std::vector<ptrdiff_t>& expected) const {
    require_type<T>("out");
    require_shape(shape == expected,
                  "out of shape " + std::string(py::str(py::tuple(py::cast(expected)))));
    bool is_contiguous = true, is_empty = false;
    ptrdiff_t step = sizeof(T);
    for (size_t axis = shape.size(); axis-- > 0; step *= shape[axis]) {
      is_contiguous &= shape[axis] == 1 || strides[axis] == step;
      is_empty |= shape[axis] == 0;
    }
    if (!is_writable || !(is_contiguous || is_empty)) {
      throw py::value_error("out must be writable and contiguous");
    }
    return reinterpret_cast<T*>(data);
  }

 private:
  template <class T>
  void require_type(const std::string& name) const {
    if (!holds<T>()) {
      throw py::type_error(name + " must be " + std::string(py::str(py::dtype::of<T>())) +
                           ", not " + dtype_text());
    }
    if (uintptr_t(data) % sizeof(T)) throw py::value_error(name + " must be aligned");
  }
};

inline View host_view(const py::handle& object) {
  if (!py::isinstance<py::array>(object)) throw py::type_error("expected a NumPy array");
  const auto array = py::reinterpret_borrow<py::array>(object);
  return {static_cast<uint8_t*>(const_cast<void*>(array.data())),
          array.writeable(),
          array.dtype(),
          {array.shape(), array.shape() + array.ndim()},
          {array.strides(), array.strides() + array.ndim()}};
}

// An image and the arrays that keep its pixels alive. Those of the host and of the device are
// different types, so that neither's pointers can reach the other's kernels.
template <bool IsOnDevice>
struct HeldImage {
  Image image;
  std::vector<py::object> arrays;
};

}  // namespace edgevitals
