// The loops over traces and spectra that cost most in NumPy, where each short step is a call.
// Tables are contiguous, with time or frequency along the first axis.
#pragma once

#include <cstddef>

namespace edgevitals::cpu {

struct Table {
  const double* values;
  ptrdiff_t rows, columns;

  const double* operator[](ptrdiff_t row) const { return values + row * columns; }
};

// Centred, and over fewer rows at the ends.
void moving_mean(const Table& table, int length, double* out);

// The running sum of `changes`, in which NaN is 0, less its mean. Each row of `out` is the mean of
// that sum at the fractional rows in one row of `places`.
void summed_at(const Table& changes, const Table& places, double* out);

// For each column of `power`, the terms of exp(curves . terms) that fit the noise under its peaks.
// `curves` has three columns, and `out` three rows.
void fit_floor(const Table& power, const Table& curves, double* out);

// Lucas and Kanade's estimate of how far each cell of a picture rose, allowing for a change of
// light. The pictures have a row and a column more than their cells. `out` gets each cell's rise
// in pixels, and then what each left unexplained, as a share of its level. Slopes fainter than
// `faintest`, as a share of the level in a pixel, count for little.
void cell_rises(const Table& before, const Table& after, int cell_rows, int cell_columns,
                double faintest, double* out);

}  // namespace edgevitals::cpu
