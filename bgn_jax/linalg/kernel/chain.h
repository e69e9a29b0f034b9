// Solves a chain of segments by cyclic reduction, with lanes along the chain.
#pragma once

#include "segment.h"

namespace bgn::BGN_ISA {

template <class T, int B>
class Chain {
  using S = Simd<T>;
  using Vector = Matrix<T, B, 1>;

 public:
  Chain(Arena& arena, Index count)
      : segments(arena.Take<Segment<T, B>>(S::Packets(count))),
        loads(arena.Take<Load<T, B>>(S::Packets(count))),
        count_(count),
        stride_((S::Packets(count) + 2) * S::kLanes),
        joints_(arena.Take<Joint<T, B>>(JointPackets())),
        values_(arena.Take<T>(B * stride_)),
        spare_(arena.Take<T>(B * stride_)) {}

  // The caller fills these. Factor and Solve use them up.
  Segment<T, B>* const segments;
  Load<T, B>* const loads;

  void Factor() { Reduce(segments); }

  void Solve() {
    Condense();
    // Both ends of the last segment are one node, so its couplings cancel.
    const Vector start = SymmetricInverse(segments[0].sums.left + segments[0].sums.right) *
                         (loads[0].left + loads[0].right);
    Expand({start, start});
  }

  // The halves of Solve, for a chain that is open. Between them, lane 0 of the first segment and
  // of the first load stands for all of it.
  void Condense() { Reduce(loads); }

  void Expand(const Ends<Vector>& ends) {
    BGN_EACH(c, B) {
      values_[c * stride_] = ends.left.at[c][0][0],
                  values_[c * stride_ + 1] = ends.right.at[c][0][0];
    }
    Index counts[64], slot = JointPackets();
    int levels = 0;
    for (Index n = count_; n > 1; n = Half(n)) counts[levels++] = n;
    while (levels--) {
      const Index packets = S::Packets(Half(counts[levels]));
      slot -= packets;
      for (Index p = 0; p < packets; ++p) {
        const auto [left, right] = Values(p);
        const Vector middle = joints_[slot + p].Value(left, right);
        BGN_EACH(c, B) {
          T* to = spare_ + c * stride_ + 2 * p * S::kLanes;
          S::Store(to, S::template Zip<0>(left.at[c][0], middle.at[c][0]));
          S::Store(to + S::kLanes, S::template Zip<1>(left.at[c][0], middle.at[c][0]));
        }
      }
      BGN_EACH(c, B) spare_[c * stride_ + counts[levels]] = ends.right.at[c][0][0];
      T* finer = spare_;
      spare_ = values_;
      values_ = finer;
    }
  }

  // The solution at the ends of the segments in packet p, after Solve.
  BGN_INLINE Ends<Vector> Values(Index p) const {
    Ends<Vector> ends;
    BGN_EACH(c, B) {
      ends.left.at[c][0] = S::Load(values_ + c * stride_ + p * S::kLanes);
      ends.right.at[c][0] = S::Load(values_ + c * stride_ + p * S::kLanes + 1);
    }
    return ends;
  }

 private:
  static Index Half(Index count) { return (count + 1) / 2; }

  Index JointPackets() const {
    Index packets = 0;
    for (Index n = count_; n > 1; n = Half(n)) packets += S::Packets(Half(n));
    return packets;
  }

  // Merges items 2i and 2i + 1 until one is left. An odd last item is carried over as it is.
  template <class Item>
  void Reduce(Item* items) {
    Joint<T, B>* joint = joints_;
    for (Index n = count_; n > 1; n = Half(n)) {
      for (Index p = 0; p < S::Packets(Half(n)); ++p) {
        const Item &a = items[2 * p], &b = items[2 * p + (2 * p + 1 < S::Packets(n))];
        Item merged = joint++->Merge(a.template Unzip<0>(b), a.template Unzip<1>(b));
        if (n % 2 && p == n / 2 / S::kLanes) {
          Item patched = merged;
          patched.CopyLane(n / 2 % S::kLanes, a.template Unzip<0>(b));
          merged = patched;
        }
        items[p] = merged;
      }
    }
  }

  Index count_, stride_;
  Joint<T, B>* joints_;
  T *values_, *spare_;
};

}  // namespace bgn::BGN_ISA
