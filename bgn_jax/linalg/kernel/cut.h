// The solve on a ring whose last element is cut. bgn_jax/linalg/chain.py is the same in JAX: both
// end elements are eliminated, and what is left is a ring with an identity in their place.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "host.h"

namespace bgn {

// Its local node 0 is the end, and its node k, the inner one, stays in the ring.
template <class T>
class EndElement {
 public:
  EndElement(const Ring<T>& ring, int end)
      : ring_(ring),
        end_(end),
        k_(ring.degree),
        b_(ring.block),
        rows_(k_ * b_),
        columns_(rows_ + b_ + 1),
        table_(rows_ * columns_) {
    Assemble();
    Constrain();
    Eliminate();
  }

  // Changes a copy of the ring's arrays.
  void Remove(T* const* weights, int arrays, T* const* nodal, T* const* rhs) const {
    const Index element = end_ ? ring_.elements - 2 : 0;
    for (int a = 0; a < arrays; ++a) {
      for (int pair = 0; pair < k_ * (k_ + 1) / 2; ++pair) {
        weights[a][pair * (ring_.elements + 1) + element] = 0;
      }
    }
    for (int c = 0; c < b_; ++c) {
      rhs[c][Place(k_)] += Passed(c, b_);
      for (int d = c; d < b_; ++d) {
        nodal[Pair(c, d, b_)][Place(k_)] += Passed(c, d);
        for (int i = 0; i < k_; ++i) nodal[Pair(c, d, b_)][Place(i)] = c == d;
      }
    }
  }

  // Completes the solution from its value at the inner node.
  void Recover() const {
    for (int i = 0; i < k_; ++i) {
      double u[kMaxBlock];
      for (int c = 0; c < b_; ++c) {
        u[c] = At(i * b_ + c, rows_ + b_);
        for (int d = 0; d < b_; ++d) {
          u[c] += ((c == d) - At(i * b_ + c, rows_ + d)) * ring_.solution[d][Place(k_)];
        }
      }
      if (i == 0) {
        Project(u[0], u[1]);
        for (int c = 0; c < 2; ++c) {
          u[c] += Held(c, 0) * ring_.rhs[0][Place(0)] + Held(c, 1) * ring_.rhs[1][Place(0)];
        }
      }
      for (int c = 0; c < b_; ++c) ring_.solution[c][Place(i)] = u[c];
    }
  }

 private:
  // The place of (i, j), with i <= j, in the upper triangle of an n x n table.
  static int Pair(int i, int j, int n) { return i * n - i * (i - 1) / 2 + j - i; }
  int Local(int i) const { return end_ ? k_ - i : i; }
  Index Place(int i) const {
    return Local(i) % k_ * ring_.elements + (end_ ? ring_.elements - 2 : 0) + Local(i) / k_;
  }
  double Free(int c, int d) const { return ring_.ends[4 * c + 2 * d + end_]; }
  double Held(int c, int d) const { return (c == d) - Free(c, d); }
  double Drag(int c, int d) const { return ring_.ends[8 + 4 * c + 2 * d + end_]; }
  double& At(int row, int column) { return table_[row * columns_ + column]; }
  double At(int row, int column) const { return table_[row * columns_ + column]; }

  void Project(double& x, double& y) const {
    const double own = Free(0, 0) * x + Free(0, 1) * y;
    y = Free(1, 0) * x + Free(1, 1) * y, x = own;
  }

  double Coupling(int i, int c, int j, int d) const {
    const int low = std::min(Local(i), Local(j)), high = std::max(Local(i), Local(j));
    const Index at =
        Pair(low, high - 1, k_) * (ring_.elements + 1) + (end_ ? ring_.elements - 2 : 0);
    if (ring_.tensor[0] && c < 2 && d < 2) return ring_.tensor[c + d][at];
    return c == d ? ring_.scales[c] * ring_.weights[at] : 0;
  }

  // Each row has the matrix, its row sums and the load.
  void Assemble() {
    for (int row = 0; row < rows_; ++row) {
      const int i = row / b_, c = row % b_;
      At(row, rows_ + b_) = ring_.rhs[c][Place(i)];
      for (int d = 0; d < b_; ++d) {
        const double own = ring_.nodal[Pair(std::min(c, d), std::max(c, d), b_)][Place(i)];
        At(row, i * b_ + d) = At(row, rows_ + d) =
            own + (i == 0 && c < 2 && d < 2 ? Drag(c, d) : 0);
        for (int j = 0; j <= k_; ++j) {
          if (j == i) continue;
          At(row, i * b_ + d) += Coupling(i, c, j, d);
          if (j < k_) At(row, j * b_ + d) = -Coupling(i, c, j, d);
        }
      }
    }
  }

  // The sums then give the shortfall of each node against a unit shift of the inner one.
  void Constrain() {
    const double scale = At(0, 0) + At(1, 1);
    for (int row = 0; row < rows_; ++row) {
      for (int d = 0; d < 2; ++d) {
        At(row, rows_ + d) -= At(row, 0) * Held(0, d) + At(row, 1) * Held(1, d);
      }
      Project(At(row, 0), At(row, 1));
    }
    for (int column = 0; column < columns_; ++column) Project(At(0, column), At(1, column));
    for (int c = 0; c < 2; ++c) {
      for (int d = 0; d < 2; ++d)
        At(c, d) += scale * Held(c, d), At(c, rows_ + d) += scale * Held(c, d);
    }
  }

  // Gauss-Jordan. The matrix is quasi-definite, so it needs no pivoting.
  void Eliminate() {
    for (int pivot = 0; pivot < rows_; ++pivot) {
      const double inverse = 1 / At(pivot, pivot);
      for (int column = pivot; column < columns_; ++column) At(pivot, column) *= inverse;
      for (int row = 0; row < rows_; ++row) {
        const double factor = row == pivot ? 0 : At(row, pivot);
        for (int column = pivot; column < columns_; ++column) {
          At(row, column) -= factor * At(pivot, column);
        }
      }
    }
  }

  // What the inner node's equation c gets from a solved column.
  double Passed(int c, int column) const {
    double sum = 0;
    for (int row = 0; row < rows_; ++row) {
      sum += Coupling(k_, c, row / b_, row % b_) * At(row, rows_ + column);
    }
    return sum;
  }

  const Ring<T>& ring_;
  int end_, k_, b_, rows_, columns_;
  std::vector<double> table_;
};

// The copy that takes the changes is filled only where the outer tiles read it.
template <class T>
void SolveCut(const Ring<T>& chain, const Host& host) {
  const Index k = chain.degree, elements = chain.elements, pairs = k * (k + 1) / 2;
  const int b = chain.block, arrays = chain.tensor[0] ? 1 + kTensorEntries : 1;
  const Index count = arrays * pairs * (elements + 1) + b * (b + 3) / 2 * k * elements;
  T* next = static_cast<T*>(host.workspace(Slot::kCut, sizeof(T) * count));
  const auto copy = [&](const T*& array, Index rows, Index stride) {
    const Index width = std::min(kMaxTile<T> + 2, elements);
    T* const own = std::exchange(next, next + rows * stride);
    for (Index row = 0; row < rows; ++row) {
      for (Index at : {row * stride, row * stride + elements - width}) {
        std::copy_n(array + at, width, own + at);
      }
    }
    array = own;
    return own;
  };
  Ring<T> rim = chain, ring = chain;
  T *weights[1 + kTensorEntries], *nodal[kMaxBlock * (kMaxBlock + 1) / 2], *rhs[kMaxBlock];
  for (int a = 0; a < arrays; ++a) {
    weights[a] = copy(a ? rim.tensor[a - 1] : rim.weights, pairs, elements + 1);
  }
  for (int c = 0, entry = 0; c < b; ++c) {
    rhs[c] = copy(rim.rhs[c], k, elements);
    for (int d = c; d < b; ++d, ++entry) {
      nodal[entry] = copy(rim.nodal[entry], k, elements);
      for (Index spare = 2; spare <= k; ++spare) nodal[entry][spare * elements - 1] = c == d;
    }
  }
  const EndElement<T> ends[] = {{chain, 0}, {chain, 1}};
  for (const auto& end : ends) end.Remove(weights, arrays, nodal, rhs);
  ring.rim = &rim;
  BGN_DISPATCH(Solve, ring, host);
  for (const auto& end : ends) end.Recover();
}

}  // namespace bgn
