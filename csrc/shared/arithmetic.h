// The kernels' arithmetic, free of loops over images, for any processor to share.
// A template parameter T is float, or a SIMD vector with the same operators.
#pragma once

#include <math.h>
#include <string.h>

#include "shared/types.h"

// Static, because this header is compiled once per instruction set: with external linkage the
// linker could keep the AVX2 copy of a function and hand it to the scalar code.
#ifdef __CUDACC__
#define EV_SHARED static __host__ __device__ inline
#else
#define EV_SHARED static inline
#endif

namespace edgevitals {

EV_SHARED float lesser(float a, float b) { return a < b ? a : b; }
EV_SHARED float greater(float a, float b) { return a > b ? a : b; }
EV_SHARED float one_if_above(float a, float limit) { return a > limit ? 1.0f : 0.0f; }
EV_SHARED float rounded_down(float a) { return floorf(a); }
EV_SHARED double rounded_down(double a) { return floor(a); }
EV_SHARED int clamp_index(int i, int size) { return i < 0 ? 0 : (i < size ? i : size - 1); }

EV_SHARED int sample_bytes(Sample sample) {
  return sample == Sample::kU8 ? 1 : (sample == Sample::kU16 ? 2 : 4);
}

EV_SHARED const uint8_t* address(const Plane& plane, int x, int y) {
  return plane.data + (y * plane.row_stride + x * plane.pixel_stride);
}

// Through memcpy, because a stride may leave samples unaligned.
EV_SHARED float read_sample(const uint8_t* at, Sample sample) {
  if (sample == Sample::kU8) return *at;
  if (sample == Sample::kU16) {
    uint16_t value;
    memcpy(&value, at, sizeof value);
    return value;
  }
  float value;
  memcpy(&value, at, sizeof value);
  return value;
}

// How many of the image's planes the conversion reads: luma needs no chroma.
EV_SHARED int planes_used(const Image& image, const Colour& colour) {
  int count = 1;
  for (int c = 0; c < colour.channels; ++c) {
    if (colour.gain[c][1] != 0 || colour.gain[c][2] != 0) count = image.plane_count;
  }
  return count;
}

template <class T>
EV_SHARED T to_channel(const Colour& colour, int c, T first, T second, T third) {
  const float* gain = colour.gain[c];
  return T(colour.offset[c]) + first * T(gain[0]) + second * T(gain[1]) + third * T(gain[2]);
}

// Weights of the Taps pixels around a point lying `t` of the way between the middle two.
// Two taps are linear; four are Keys' cubic with a = -0.75, as in OpenCV and PyTorch.
template <int Taps, class T>
EV_SHARED void tap_weights(T t, T* weights) {
  const T one(1.0f), s = one - t;
  if constexpr (Taps == 2) {
    weights[0] = s;
    weights[1] = t;
  } else {
    weights[0] = T(-0.75f) * t * s * s;
    weights[1] = (T(1.25f) * t - T(2.25f)) * t * t + one;
    weights[3] = T(-0.75f) * s * t * t;
    weights[2] = one - weights[0] - weights[1] - weights[3];
  }
}

// The plane's value at a point. Beyond the edge, the edge pixels repeat.
template <int Taps, class Position>
EV_SHARED float interpolate(const Plane& plane, Position x, Position y) {
  const Position left = rounded_down(x), top = rounded_down(y);
  float across[Taps], down[Taps];
  tap_weights<Taps>(float(x - left), across);
  tap_weights<Taps>(float(y - top), down);
  float total = 0;
  for (int j = 0; j < Taps; ++j) {
    const int row = clamp_index(int(top) + j + 1 - Taps / 2, plane.height);
    float line = 0;
    for (int i = 0; i < Taps; ++i) {
      const int column = clamp_index(int(left) + i + 1 - Taps / 2, plane.width);
      line += across[i] * read_sample(address(plane, column, row), plane.sample);
    }
    total += down[j] * line;
  }
  return total;
}

// How much of [from, to) pixel i covers. The first and last pixels extend outwards for ever.
EV_SHARED double coverage(int i, int size, double from, double to) {
  const double low = (i == 0 || from > i) ? from : i;
  const double high = (i == size - 1 || to < i + 1) ? to : i + 1;
  return high > low ? high - low : 0;
}

// A rotated area crop averages up to 16 bilinear samples a side for each output pixel.
EV_SHARED int samples_across(Filter filter, double length, int outputs) {
  return filter == Filter::kArea ? clamp_index(int(ceil(length / outputs)) - 1, 16) + 1 : 1;
}

EV_SHARED Affine affine_of(const Box& box, const Plane& plane, int columns, int rows) {
  const double c = cos(box.angle_rad), s = sin(box.angle_rad);
  const double step_u = box.width / columns, step_v = box.height / rows;
  const double u = (step_u - box.width) / 2, v = (step_v - box.height) / 2;
  const double kx = 1.0 / (1 << plane.shift_x), ky = 1.0 / (1 << plane.shift_y);
  return {float((box.centre_x + c * u - s * v) * kx - 0.5),
          float(c * step_u * kx),
          float(-s * step_v * kx),
          float((box.centre_y + s * u + c * v) * ky - 0.5),
          float(s * step_u * ky),
          float(c * step_v * ky)};
}

// DeepPhys, equation 11. Black in both frames gives 0.
template <class T>
EV_SHARED T normalised_difference(T previous, T current, float clip) {
  const T a = greater(previous, T(0.0f)), b = greater(current, T(0.0f));
  const T ratio = (b - a) / greater(a + b, T(1e-6f));
  return lesser(greater(ratio, T(-clip)), T(clip));
}

template <class T>
EV_SHARED T mask_weight(T weight, const MaskRule& rule) {
  if (rule.binary) weight = one_if_above(weight, T(rule.threshold));
  return rule.inverse ? T(1.0f) - weight : weight;
}

EV_SHARED Plane mask_of(const MaskStack& stack, int region) {
  Plane mask = stack.first;
  mask.data += region * stack.stride;
  return mask;
}

EV_SHARED Rect place_of(const MaskStack& stack, int region) {
  Rect place = {0, 0, stack.first.width, stack.first.height};
  if (stack.origins) {
    const uint8_t* origin = stack.origins + region * stack.origin_strides[0];
    memcpy(&place.x, origin, sizeof place.x);
    memcpy(&place.y, origin + stack.origin_strides[1], sizeof place.y);
  }
  return place;
}

// From the weighted sums of three planes' samples and, last, of the weights.
EV_SHARED double mean_of(const Colour& colour, int c, const double* sums, double least_weight) {
  const double weight = sums[3];
  if (weight == 0 || weight < least_weight) return NAN;
  return to_channel(colour, c, sums[0] / weight, sums[1] / weight, sums[2] / weight);
}

EV_SHARED int patch_side(double radius) { return int(ceil(2 * radius + 1)); }

// A whole patch weighs (16 / 15 radius)^2, so one with less than this is mostly out of the image.
EV_SHARED double least_patch_weight(double radius) { return 0.5 * radius * radius; }

EV_SHARED Patch patch_at(double x, double y, double radius) {
  if (!(fabs(x) < 1e6 && fabs(y) < 1e6)) x = y = -1e6;  // outside any image
  const double left = floor(x - radius), top = floor(y - radius);
  return {int(left), int(top), float(left + 0.5 - x), float(top + 0.5 - y)};
}

// A patch's weight along one axis.
EV_SHARED float bump(float start, int pixel, float radius) {
  const float distance = (start + float(pixel)) / radius;
  const float height = greater(1 - distance * distance, 0.0f);
  return height * height;
}

EV_SHARED int row_count(const Grid& grid) { return grid.shape[0] * grid.shape[1] * grid.shape[2]; }

// Rows run along the last axis, and are numbered through the other three.
EV_SHARED float* row_of(const Grid& grid, int row) {
  const int sheet = row / grid.shape[2];
  return grid.data +
         (sheet / grid.shape[1] * grid.strides[0] + sheet % grid.shape[1] * grid.strides[1] +
          row % grid.shape[2] * grid.strides[2]);
}

// The limits come first, so that NaN passes through.
EV_SHARED float mixed(float first, float second, const Mix& mix) {
  const float value = mix.gain * (first + mix.share * (second - first) - mix.centre);
  return lesser(mix.high, greater(mix.low, value));
}

EV_SHARED Statistics no_statistics() { return {0, 0, INFINITY, -INFINITY}; }

// These hold sums until `averaged` divides them.
EV_SHARED Statistics joined(const Statistics& a, const Statistics& b) {
  return {a.mean + b.mean, a.mean_square + b.mean_square, a.least < b.least ? a.least : b.least,
          a.most > b.most ? a.most : b.most};
}

EV_SHARED Statistics statistics_of(double value) { return {value, value * value, value, value}; }

EV_SHARED Statistics averaged(const Statistics& sums, const Grid& grid) {
  const double count = double(row_count(grid)) * grid.shape[3];
  // Comparisons lose a NaN, and all that came before it. Only a NaN makes the squares' sum one.
  if (sums.mean_square != sums.mean_square) return {NAN, NAN, NAN, NAN};
  return {sums.mean / count, sums.mean_square / count, sums.least, sums.most};
}

}  // namespace edgevitals
