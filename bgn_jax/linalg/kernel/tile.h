// A cache-sized run of elements, cut into one chunk per lane. Elimination along a chunk is
// bound by latency, so the lanes work on their chunks side by side.
#pragma once

#include "packet.h"

namespace bgn::BGN_ISA {

template <class T>
struct Tile {
  using S = Simd<T>;
  using Packet = typename S::Packet;
  static constexpr int kLanes = S::kLanes;

  Index first;   // element
  Index length;  // of each chunk
  Index lanes;   // in use

  // Full tiles, then one with shorter chunks, then one with single elements.
  static Index Count(Index elements, Index chunk) {
    const Index rest = elements % (chunk * kLanes);
    return elements / (chunk * kLanes) + (rest >= kLanes) + (rest % kLanes > 0);
  }

  static Tile At(Index index, Index elements, Index chunk) {
    const Index first = index * chunk * kLanes, left = elements - first;
    if (left >= kLanes) return {first, left / kLanes < chunk ? left / kLanes : chunk, kLanes};
    return {elements - elements % kLanes, 1, elements % kLanes};
  }

  // to[j * step] gets entry j of each chunk of `row`. Idle lanes repeat lane 0.
  __attribute__((noinline)) void Gather(const T* row, Packet* to, Index step) const {
    const Index n = length;
    row += first;
    if (n < kLanes) {
      for (Index j = 0; j < n; ++j) {
        T* values = reinterpret_cast<T*>(to + j * step);
        for (Index lane = 0; lane < kLanes; ++lane)
          values[lane] = row[lane < lanes ? lane * n + j : 0];
      }
      return;
    }
    for (Index next = 0; next < n; next += kLanes) {
      const Index j = next + kLanes <= n ? next : n - kLanes;
      Packet square[kLanes];
      BGN_EACH(i, kLanes) square[i] = S::Load(row + i * n + j);
      S::Transpose(square);
      BGN_EACH(i, kLanes) to[(j + i) * step] = square[i];
    }
  }

  // The inverse of Gather.
  __attribute__((noinline)) void Scatter(const Packet* from, Index step, T* row) const {
    const Index n = length;
    row += first;
    if (n < kLanes) {
      for (Index j = 0; j < n; ++j) {
        for (Index lane = 0; lane < lanes; ++lane) row[lane * n + j] = from[j * step][lane];
      }
      return;
    }
    for (Index next = 0; next < n; next += kLanes) {
      const Index j = next + kLanes <= n ? next : n - kLanes;
      Packet square[kLanes];
      BGN_EACH(i, kLanes) square[i] = from[(j + i) * step];
      S::Transpose(square);
      BGN_EACH(i, kLanes) S::Store(row + i * n + j, square[i]);
    }
  }

  // `rows` rows of each of the arrays, so that to[j * rows + r] holds entry j of row r.
  template <int kArrays>
  void Gather(const T* const* arrays, Index rows, Index stride, Matrix<T, kArrays, 1>* to) const {
    for (Index r = 0; r < rows; ++r) {
      for (int c = 0; c < kArrays; ++c) Gather(arrays[c] + r * stride, to[r].at[c], rows * kArrays);
    }
  }

  template <int kArrays>
  void Scatter(const Matrix<T, kArrays, 1>* from, Index rows, Index stride,
               T* const* arrays) const {
    for (Index r = 0; r < rows; ++r) {
      for (int c = 0; c < kArrays; ++c)
        Scatter(from[r].at[c], rows * kArrays, arrays[c] + r * stride);
    }
  }
};

}  // namespace bgn::BGN_ISA
