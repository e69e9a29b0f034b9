// Solves a chain of segments by cyclic reduction, with lanes along the chain.
#pragma once

#include "segment.h"

namespace bgn::BGN_ISA {

template <class T, int B>
class Chain {
  using S = Simd<T>;
  using Packet = typename S::Packet;
  using Vector = Matrix<T, B, 1>;

 public:
  Chain(Arena& arena, Index count)
      : segments(arena.Take<Segment<T, B>>(S::Packets(count))),
        loads(arena.Take<Load<T, B>>(S::Packets(count))),
        count_(count),
        joints_(arena.Take<Joint<T, B>>(JointPackets())) {}

  // The caller fills these. A solve uses them up.
  Segment<T, B>* const segments;
  Load<T, B>* const loads;

  // A solve is Condense and then Expand. Between them, lane 0 of the first segment and of the first
  // load stands for the whole chain. The first solve with a matrix must factor it.
  void Condense(bool factors) { factors ? Reduce(segments, loads) : Reduce(loads); }

  // The solution at both ends of a chain that is closed. They are one node, so its couplings
  // cancel.
  Ends<Vector> Closed() const {
    const Vector start = SymmetricInverse(segments[0].sums.left + segments[0].sums.right) *
                         (loads[0].left + loads[0].right);
    return {start, start};
  }

  // The solution takes the place of the loads. Each item keeps both its ends, so that no packet is
  // read across two stores.
  void Expand(const Ends<Vector>& ends) {
    Vector last;
    BGN_EACH(c, B) last.at[c][0] = ends.right.at[c][0][0] - Packet{};
    loads[0] = ends;
    Index counts[64], slot = JointPackets();
    int levels = 0;
    for (Index n = count_; n > 1; n = Half(n)) counts[levels++] = n;
    while (levels--) {
      const Index n = counts[levels], packets = S::Packets(n);
      slot -= S::Packets(Half(n));
      for (Index p = S::Packets(Half(n)); p-- > 0;) {
        const Vector left = loads[p].left, right = loads[p].right;
        const Vector middle = joints_[slot + p].Value(left, right);
        loads[2 * p] = {left.template Zip<0>(middle), middle.template Zip<0>(right)};
        if (2 * p + 1 < packets)
          loads[2 * p + 1] = {left.template Zip<1>(middle), middle.template Zip<1>(right)};
      }
      if (Vector& own = loads[packets - 1].right; n % 2)
        own = last.Where(S::LaneNumbers() == T((n - 1) % S::kLanes), own);
    }
  }

  // The solution at the ends of the segments in packet p, after Expand.
  BGN_INLINE Ends<Vector> Values(Index p) const { return loads[p]; }

 private:
  static Index Half(Index count) { return (count + 1) / 2; }

  Index JointPackets() const {
    Index packets = 0;
    for (Index n = count_; n > 1; n = Half(n)) packets += S::Packets(Half(n));
    return packets;
  }

  // Merges items 2i and 2i + 1 of each kind until one is left.
  template <class... Items>
  void Reduce(Items*... items) {
    Joint<T, B>* joint = joints_;
    for (Index n = count_; n > 1; n = Half(n)) {
      for (Index p = 0; p < S::Packets(Half(n)); ++p, ++joint) (Merge(items, n, p, *joint), ...);
    }
  }

  // An odd last item is carried over as it is.
  template <class Item>
  static BGN_INLINE void Merge(Item* items, Index n, Index p, Joint<T, B>& joint) {
    const Item &a = items[2 * p], &b = items[2 * p + (2 * p + 1 < S::Packets(n))];
    Item merged = joint.Merge(a.template Unzip<0>(b), a.template Unzip<1>(b));
    if (n % 2 && p == n / 2 / S::kLanes) {
      Item patched = merged;
      patched.CopyLane(n / 2 % S::kLanes, a.template Unzip<0>(b));
      merged = patched;
    }
    items[p] = merged;
  }

  Index count_;
  Joint<T, B>* joints_;
};

}  // namespace bgn::BGN_ISA
