// A segment is a run of elements with all but its two end nodes eliminated.
#pragma once

#include "packet.h"

namespace bgn::BGN_ISA {

// What a segment contributes to the equations of its two end nodes.
template <class Side>
struct Ends {
  Side left, right;

  Side& operator[](int end) { return end ? right : left; }

  template <int kParity>
  BGN_INLINE Ends Unzip(const Ends& next) const {
    return {left.template Unzip<kParity>(next.left), right.template Unzip<kParity>(next.right)};
  }

  void CopyLane(Index lane, const Ends& from) {
    left.CopyLane(lane, from.left);
    right.CopyLane(lane, from.right);
  }
};

template <class T, int B>
using Load = Ends<Matrix<T, B, 1>>;

// Row sums stand in for the diagonal blocks, so the small nodal term is never added to the
// large Laplacian and then recovered by cancellation.
template <class T, int B>
struct Segment {
  Matrix<T, B, B> coupling;  // minus the block in the left node's row and the right node's column
  Ends<Matrix<T, B, B>> sums;

  template <int kParity>
  BGN_INLINE Segment Unzip(const Segment& next) const {
    return {coupling.template Unzip<kParity>(next.coupling),
            sums.template Unzip<kParity>(next.sums)};
  }

  void CopyLane(Index lane, const Segment& from) {
    coupling.CopyLane(lane, from.coupling);
    sums.CopyLane(lane, from.sums);
  }
};

// The node between two segments, eliminated: u = offset + from_left u_left + from_right u_right.
template <class T, int B>
struct Joint {
  using Block = Matrix<T, B, B>;
  using Vector = Matrix<T, B, 1>;

  Block inverse, from_left, from_right;
  Vector offset;

  BGN_INLINE Segment<T, B> Merge(const Segment<T, B>& a, const Segment<T, B>& b) {
    const Block sum = a.sums.right + b.sums.left, back = a.coupling.Transposed();
    const Block pivot = SymmetricInverse(sum + back + b.coupling);
    const Block left = pivot * back, right = pivot * b.coupling;
    const Segment<T, B> merged = {
        a.coupling * right,
        {a.sums.left + left.Transposed() * sum, b.sums.right + right.Transposed() * sum}};
    inverse = pivot, from_left = left, from_right = right;
    return merged;
  }

  BGN_INLINE Load<T, B> Merge(const Load<T, B>& a, const Load<T, B>& b) {
    const Vector load = a.right + b.left;
    const Load<T, B> merged = {a.left + from_left.Transposed() * load,
                               b.right + from_right.Transposed() * load};
    offset = inverse * load;
    return merged;
  }

  BGN_INLINE Vector Value(const Vector& left, const Vector& right) const {
    return offset + from_left * left + from_right * right;
  }
};

}  // namespace bgn::BGN_ISA
