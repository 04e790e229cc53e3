#include "cpu/series.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace edgevitals::cpu {
namespace {

using Triple = std::array<double, 3>;

// By Cholesky's method, for a symmetric positive matrix.
Triple solved(const std::array<Triple, 3>& m, const Triple& b) {
  const double p = m[1][0] / m[0][0], q = m[2][0] / m[0][0], second = m[1][1] - p * m[1][0];
  const double r = (m[2][1] - q * m[1][0]) / second;
  const double third = m[2][2] - q * m[2][0] - r * r * second;
  const double y = b[1] - p * b[0];
  const double x2 = (b[2] - q * b[0] - r * y) / third, x1 = y / second - r * x2;
  return {b[0] / m[0][0] - p * x1 - q * x2, x1, x2};
}

// Row i holds the sum of the table's rows before i.
template <class Value>
std::vector<double> running_sums(const Table& table, Value value) {
  std::vector<double> sums((table.rows + 1) * table.columns);
  for (ptrdiff_t i = 0; i < table.rows; ++i) {
    const double *row = table[i], *before = sums.data() + i * table.columns;
    double* after = sums.data() + (i + 1) * table.columns;
    for (ptrdiff_t c = 0; c < table.columns; ++c) after[c] = before[c] + value(row[c]);
  }
  return sums;
}

}  // namespace

void moving_mean(const Table& table, int length, double* out) {
  const std::vector<double> all = running_sums(table, [](double value) { return value; });
  const Table sums{all.data(), table.rows + 1, table.columns};
  for (ptrdiff_t i = 0; i < table.rows; ++i, out += table.columns) {
    const ptrdiff_t start = std::max<ptrdiff_t>(i - length / 2, 0);
    const ptrdiff_t end = std::min<ptrdiff_t>(i + length - length / 2, table.rows);
    const double share = 1.0 / double(end - start);
    for (ptrdiff_t c = 0; c < table.columns; ++c) out[c] = (sums[end][c] - sums[start][c]) * share;
  }
}

void summed_at(const Table& changes, const Table& places, double* out) {
  const ptrdiff_t columns = changes.columns;
  const std::vector<double> all = running_sums(changes, [](double x) { return x == x ? x : 0; });
  const Table sums{all.data() + columns, changes.rows, columns};
  std::vector<double> totals(columns);
  for (ptrdiff_t i = 0; i < places.rows; ++i) {
    double* row = out + i * columns;
    std::fill_n(row, columns, 0.0);
    for (ptrdiff_t k = 0; k < places.columns; ++k) {
      const double place = std::fmin(std::fmax(places[i][k], 0), double(sums.rows - 1));
      const ptrdiff_t index = std::min(ptrdiff_t(place), sums.rows - 2);
      const double *a = sums[index], *b = sums[index + 1];
      const double later = (place - double(index)) / double(places.columns);
      const double earlier = 1.0 / double(places.columns) - later;
      for (ptrdiff_t c = 0; c < columns; ++c) row[c] += earlier * a[c] + later * b[c];
    }
    for (ptrdiff_t c = 0; c < columns; ++c) totals[c] += row[c];
  }
  for (double& total : totals) total /= double(places.rows);
  for (ptrdiff_t i = 0; i < places.rows; ++i, out += columns) {
    for (ptrdiff_t c = 0; c < columns; ++c) out[c] -= totals[c];
  }
}

void fit_floor(const Table& power, const Table& curves, double* out) {
  std::array<Triple, 3> moments{};
  for (ptrdiff_t i = 0; i < curves.rows; ++i) {
    for (int k = 0; k < 9; ++k) moments[k / 3][k % 3] += curves[i][k / 3] * curves[i][k % 3];
  }
  const auto fitted = [&](auto value_at) {
    Triple shared{};
    for (ptrdiff_t i = 0; i < curves.rows; ++i) {
      const double value = value_at(i);
      for (int k = 0; k < 3; ++k) shared[k] += curves[i][k] * value;
    }
    return solved(moments, shared);
  };
  for (ptrdiff_t c = 0; c < power.columns; ++c) {
    Triple terms = fitted([&](ptrdiff_t i) { return std::log(power[i][c]); });
    for (int round = 0; round < 5; ++round) {
      // Noise power is exponential. Fill its deep nulls in, and let a peak that it could not
      // have made count as an ordinary value. With these constants, pure noise fits its mean.
      terms = fitted([&](ptrdiff_t i) {
        const double level =
            curves[i][0] * terms[0] + curves[i][1] * terms[1] + curves[i][2] * terms[2];
        const double ratio = power[i][c] * std::exp(-level);
        return level + std::log(1.3 + (ratio - 1) / (1 + ratio * ratio / 36));
      });
    }
    for (int k = 0; k < 3; ++k) out[k * power.columns + c] = terms[k];
  }
}

void cell_rises(const Table& before, const Table& after, int cell_rows, int cell_columns,
                double faintest, double* out) {
  const ptrdiff_t across = (before.columns - 1) / cell_columns;
  const ptrdiff_t count = (before.rows - 1) / cell_rows * across;
  for (ptrdiff_t cell = 0; cell < count; ++cell) {
    const ptrdiff_t top = cell / across * cell_rows, left = cell % across * cell_columns;
    double sums[4][4] = {};
    for (ptrdiff_t y = top; y < top + cell_rows; ++y) {
      for (ptrdiff_t x = left; x < left + cell_columns; ++x) {
        double mean[4], change = 0;  // of the four pixels round a corner
        for (int k = 0; k < 4; ++k) {
          const double a = before[y + k / 2][x + k % 2], b = after[y + k / 2][x + k % 2];
          mean[k] = (a + b) / 2;
          change += (b - a) / 4;
        }
        const double terms[4] = {(mean[2] + mean[3] - mean[0] - mean[1]) / 2,
                                 (mean[1] + mean[3] - mean[0] - mean[2]) / 2,
                                 (mean[0] + mean[1] + mean[2] + mean[3]) / 4, change};
        for (int k = 0; k < 16; ++k) sums[k / 4][k % 4] += terms[k / 4] * terms[k % 4];
      }
    }
    std::array<Triple, 3> moments;
    for (int k = 0; k < 9; ++k) moments[k / 3][k % 3] = sums[k / 3][k % 3];
    for (int k = 0; k < 3; ++k) moments[k][k] += (k < 2) * faintest * faintest * sums[2][2] + 1e-9;
    const Triple fit = solved(moments, {sums[3][0], sums[3][1], sums[3][2]});
    const double explained = fit[0] * sums[3][0] + fit[1] * sums[3][1] + fit[2] * sums[3][2];
    out[cell] = fit[0];
    out[count + cell] = std::sqrt(std::max(sums[3][3] - explained, 0.0) / (sums[2][2] + 1e-9));
  }
}

}  // namespace edgevitals::cpu
