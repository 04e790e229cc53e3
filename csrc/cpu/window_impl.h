// The optical flow's inner loops, over the vector type of rows_impl.h, which includes this.
#pragma once

#include "cpu/rows.h"

namespace edgevitals::cpu {
namespace {

static_assert(kWindow % Vec::kLanes == 0);

// Calls body(row, column) for each vector of a window.
template <class Body>
void over_window(Body body) {
  for (int j = 0; j < kWindow; ++j) {
    for (int i = 0; i < kWindow; i += Vec::kLanes) body(j, i);
  }
}

Vec sampled(const Tap& tap, int j, int i) {
  const float *a = tap.corner + j * tap.pitch + i, *b = a + tap.pitch;
  const Vec u(tap.u), top = Vec::load(a), bottom = Vec::load(b);
  const Vec upper = top + u * (Vec::load(a + 1) - top);
  const Vec lower = bottom + u * (Vec::load(b + 1) - bottom);
  return upper + Vec(tap.v) * (lower - upper);
}

void take_window(const Tap& tap, Window& window) {
  constexpr int kWide = kWindow + 2;
  float wide[kWide][kWide];
  for (int j = 0; j < kWide; ++j) {
    for (int i = 0; i < kWindow; i += Vec::kLanes) sampled(tap, j, i).store(&wide[j][i]);
    // The last two columns, with some before them again.
    for (int i = kWide - Vec::kLanes; i + Vec::kLanes > kWindow; i -= Vec::kLanes) {
      sampled(tap, j, i).store(&wide[j][i]);
    }
  }
  Vec level(0.0f), xx(0.0f), xy(0.0f), yy(0.0f);
  Vec by_column[3] = {level, level, level}, by_row[3] = {level, level, level};
  const Vec half(0.5f), middle((kWindow - 1) / 2.0f);
  over_window([&](int j, int i) {
    const Vec was = Vec::load(&wide[j + 1][i + 1]);
    const Vec dx = half * (Vec::load(&wide[j + 1][i + 2]) - Vec::load(&wide[j + 1][i]));
    const Vec dy = half * (Vec::load(&wide[j + 2][i + 1]) - Vec::load(&wide[j][i + 1]));
    was.store(&window.was[j][i]);
    dx.store(&window.dx[j][i]);
    dy.store(&window.dy[j][i]);
    const Vec terms[3] = {dx * dx, dx * dy, dy * dy};
    const Vec column = Vec(float(i)) + Vec::load(kLaneNumbers) - middle;
    const Vec row = Vec(float(j)) - middle;
    level = level + was;
    xx = xx + terms[0];
    xy = xy + terms[1];
    yy = yy + terms[2];
    for (int k = 0; k < 3; ++k) {
      by_column[k] = by_column[k] + terms[k] * column;
      by_row[k] = by_row[k] + terms[k] * row;
    }
  });
  window.level = level.sum();
  const Vec moments[3] = {xx, xy, yy};
  for (int k = 0; k < 3; ++k) {
    window.moments[k] = moments[k].sum();
    window.by_column[k] = by_column[k].sum();
    window.by_row[k] = by_row[k].sum();
  }
  const Vec mean(window.level / (kWindow * kWindow));
  Vec contrast(0.0f);
  over_window([&](int j, int i) {
    const Vec apart = Vec::load(&window.was[j][i]) - mean;
    contrast = contrast + apart * apart;
  });
  window.contrast = contrast.sum();
}

Miss compare_window(const Tap& tap, const Window& window) {
  float now[kWindow][kWindow];
  Vec level(0.0f), x(0.0f), y(0.0f), square(0.0f);
  over_window([&](int j, int i) {
    const Vec value = sampled(tap, j, i);
    value.store(&now[j][i]);
    level = level + value;
  });
  const float gain = window.level / level.sum();
  over_window([&](int j, int i) {
    const Vec miss = Vec::load(&window.was[j][i]) - Vec(gain) * Vec::load(&now[j][i]);
    x = x + miss * Vec::load(&window.dx[j][i]);
    y = y + miss * Vec::load(&window.dy[j][i]);
    square = square + miss * miss;
  });
  return {gain, x.sum(), y.sum(), square.sum()};
}

}  // namespace
}  // namespace edgevitals::cpu
