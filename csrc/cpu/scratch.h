#pragma once

#include <vector>

#include "cpu/rows.h"

namespace edgevitals::cpu {

// One zeroed float row for each of three planes or channels, with the slack that Rows needs.
class RowSet {
 public:
  explicit RowSet(int width) : pitch_(width + kSlack), values_(3 * size_t(pitch_)) {
    for (int p = 0; p < 3; ++p) rows_[p] = values_.data() + p * pitch_;
  }
  RowSet(const RowSet&) = delete;
  RowSet& operator=(const RowSet&) = delete;

  float* operator[](int p) { return rows_[p]; }
  const float* const* all() const { return rows_; }

 private:
  int pitch_;
  std::vector<float> values_;
  float* rows_[3];
};

}  // namespace edgevitals::cpu
