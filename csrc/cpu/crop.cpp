#include <algorithm>
#include <cmath>

#include "cpu/kernels.h"
#include "cpu/scratch.h"
#include "image.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

// For each output position along one axis, `count` weights for the source pixels from `first`.
struct Taps {
  int count, pitch;
  std::vector<int32_t> first;
  std::vector<float> weights;  // [tap][output], so that outputs fill a vector

  Taps(double start, double length, int outputs, int size, Filter filter)
      : pitch(outputs + kSlack), first(pitch) {
    const double step = length / outputs;
    const int span =
        filter == Filter::kArea ? int(std::ceil(step)) + 1 : (filter == Filter::kBilinear ? 2 : 4);
    count = std::min(span, size);
    weights.resize(size_t(count) * pitch);
    for (int i = 0; i < outputs; ++i) {
      const double from = start + i * step, point = from + step / 2 - 0.5;
      const int lowest =
          filter == Filter::kArea ? int(std::floor(from)) : int(std::floor(point)) + 1 - span / 2;
      first[i] = std::clamp(lowest, 0, size - count);
      if (filter == Filter::kArea) {
        for (int k = 0; k < count; ++k) {
          at(k, i) = float(coverage(first[i] + k, size, from, from + step) / step);
        }
        continue;
      }
      float curve[4];
      const float fraction = float(point - std::floor(point));
      span == 2 ? tap_weights<2>(fraction, curve) : tap_weights<4>(fraction, curve);
      for (int k = 0; k < span; ++k) at(clamp_index(lowest + k, size) - first[i], i) += curve[k];
    }
    std::fill(first.begin() + outputs, first.end(), first[outputs - 1]);
  }

  float& at(int tap, int output) { return weights[size_t(tap) * pitch + output]; }
};

// Resizes an upright box of one plane, down the columns and then across.
class Resizer {
 public:
  // With step > 1 the plane is that many interleaved channels, blended down together.
  Resizer(const Plane& plane, int step, const Box& box, Filter filter, int width, int height)
      : plane_(plane),
        step_(step),
        width_(width),
        across_((box.centre_x - box.width / 2) / (1 << plane.shift_x),
                box.width / (1 << plane.shift_x), width, plane.width / step, filter),
        down_((box.centre_y - box.height / 2) / (1 << plane.shift_y),
              box.height / (1 << plane.shift_y), height, plane.height, filter),
        left_(across_.first.front() * step),
        span_((across_.first.back() + across_.count) * step - left_),
        column_weights_(down_.count),
        blended_(span_ + kSlack) {
    for (int32_t& first : across_.first) first = first * step - left_;
  }

  void blend_down(const Rows& rows, int y) {
    for (int k = 0; k < down_.count; ++k) column_weights_[k] = down_.at(k, y);
    rows.blend_down(plane_, left_, down_.first[y], span_, column_weights_.data(), down_.count,
                    blended_.data());
  }

  void blend_across(const Rows& rows, int channel, float* out) const {
    rows.blend_across(blended_.data() + channel, across_.first.data(), step_,
                      across_.weights.data(), across_.pitch, across_.count, width_, out);
  }

 private:
  Plane plane_;
  int step_, width_;
  Taps across_, down_;
  int left_, span_;
  std::vector<float> column_weights_, blended_;
};

void store_row(const Rows& rows, const Colour& colour, const RowSet& planes, int y, int width,
               int height, float* out) {
  for (int c = 0; c < colour.channels; ++c) {
    rows.convert(colour, c, planes.all(), width, out + (size_t(c) * height + y) * width);
  }
}

void crop_upright(const Rows& rows, const Image& image, const Box& box, Filter filter,
                  const Colour& colour, int width, int height, float* out) {
  std::vector<Resizer> resizers;
  const std::optional<Plane> packed = packed_bgr(image);
  if (packed) resizers.emplace_back(*packed, 3, box, filter, width, height);
  for (int p = 0; !packed && p < planes_used(image, colour); ++p) {
    resizers.emplace_back(image.planes[p], 1, box, filter, width, height);
  }
  RowSet planes(width);
  for (int y = 0; y < height; ++y) {
    for (size_t p = 0; p < resizers.size(); ++p) {
      resizers[p].blend_down(rows, y);
      if (!packed) resizers[p].blend_across(rows, 0, planes[int(p)]);
    }
    for (int p = 0; packed && p < 3; ++p) resizers[0].blend_across(rows, 2 - p, planes[p]);
    store_row(rows, colour, planes, y, width, height, out);
  }
}

void crop_rotated(const Rows& rows, const Image& image, const Box& box, Filter filter,
                  Colour colour, int width, int height, float* out) {
  const int nx = samples_across(filter, box.width, width);
  const int ny = samples_across(filter, box.height, height);
  for (auto& gains : colour.gain) {
    for (float& gain : gains) gain /= float(nx * ny);
  }
  Affine fine[3];
  for (int p = 0; p < image.plane_count; ++p) {
    fine[p] = affine_of(box, image.planes[p], width * nx, height * ny);
  }
  const int at_once = packed_bgr(image) && image.planes[0].sample == Sample::kU8 ? 3 : 1;
  RowSet planes(width);
  float* const sums[3] = {planes[0], planes[1], planes[2]};
  for (int y = 0; y < height; ++y) {
    for (int p = 0; p < planes_used(image, colour); p += at_once) {
      for (int c = p; c < p + at_once; ++c) std::fill_n(sums[c], width + kSlack, 0.0f);
      for (int i = 0; i < nx; ++i) {
        Affine affine = fine[p];
        affine.x += float(i) * affine.x_per_column;
        affine.y += float(i) * affine.y_per_column;
        affine.x_per_column *= float(nx);
        affine.y_per_column *= float(nx);
        for (int j = 0; j < ny; ++j) {
          rows.warp(image.planes[p + at_once - 1], at_once, affine,
                    filter == Filter::kBicubic ? 4 : 2, y * ny + j, width, sums + p);
        }
      }
    }
    store_row(rows, colour, planes, y, width, height, out);
  }
}

}  // namespace

void crop(const Image& image, const Box& box, Filter filter, int channels, int width, int height,
          float* out) {
  check_crop(box, width, height);
  const Colour& colour = colour_for(image, channels);
  if (box.angle_rad == 0) {
    crop_upright(active_rows(), image, box, filter, colour, width, height, out);
  } else {
    crop_rotated(active_rows(), image, box, filter, colour, width, height, out);
  }
}

}  // namespace edgevitals::cpu
