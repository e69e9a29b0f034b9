// A vector at each node of a polygon, cut into one chunk per SIMD lane. A run keeps this
// layout from step to step.
#pragma once

#include "../../linalg/kernel/packet.h"

namespace bgn::BGN_ISA {

template <class T>
struct Pair {
  using Packet = typename Simd<T>::Packet;
  Packet x, y;

  // Copies go entry by entry, as for a Matrix.
  Pair() = default;
  BGN_INLINE Pair(Packet x, Packet y) : x(x), y(y) {}
  BGN_INLINE Pair(const Pair& other) : x(other.x), y(other.y) {}
  BGN_INLINE Pair& operator=(const Pair& other) {
    x = other.x, y = other.y;
    return *this;
  }

  BGN_INLINE Pair operator+(const Pair& other) const { return {x + other.x, y + other.y}; }
  BGN_INLINE Pair operator-(const Pair& other) const { return {x - other.x, y - other.y}; }
  template <class Factor>
  BGN_INLINE Pair operator*(Factor factor) const {
    return {x * factor, y * factor};
  }
  BGN_INLINE Packet Dot(const Pair& other) const { return x * other.x + y * other.y; }
  BGN_INLINE Pair Clockwise() const { return {y, -x}; }
  BGN_INLINE Packet Norm() const { return Simd<T>::Sqrt(Dot(*this)); }
};

// Row j of a part has node j of each of its chunks. The rows before its first and after its last
// repeat the neighbouring chunks' nodes. A chunk may be one element short, and then its last row
// repeats the next chunk's first node too.
//
// The last chunk of an open polygon is always short, and has the last node in that row. Beyond
// either end, the end is repeated.
template <class T>
class Layout {
 public:
  using S = Simd<T>;
  using Packet = typename S::Packet;
  using Mask = decltype(Packet{} < Packet{});
  static constexpr int kLanes = S::kLanes;
  // Threads take whole parts. Their number depends on the nodes alone, and so does the rounding.
  static constexpr Index kNodesInPart = kNodesWorthThreads / 4, kMaxParts = 64;

  struct Part {
    Index index, first, last;
    Mask full, real;  // the chunks that are not short; those with a node of their own in `last`
  };

  Index nodes, parts, rows;
  int lanes;
  bool closed;
  Mask live;

  Layout(Index nodes, bool closed, const Host& host) : nodes(nodes), closed(closed), host_(host) {
    const Index elements = nodes - !closed, wanted = nodes / kNodesInPart;
    lanes = elements / 2 < kLanes ? elements / 2 : kLanes;
    parts = nodes < kNodesWorthThreads ? 1 : wanted < kMaxParts ? wanted : kMaxParts;
    rows = (nodes + chunks() - 1) / chunks();
    full_chunks_ = elements - (rows - 1) * chunks();
    live = S::LaneNumbers() < T(lanes);
  }

  Index chunks() const { return parts * lanes; }

  BGN_INLINE Part At(Index index) const {
    const Packet chunk = S::LaneNumbers() + T(index * lanes);
    const Mask full = chunk < T(full_chunks_), is_end = chunk == T(closed ? -1 : chunks() - 1);
    return {index, index * (rows + 2), index * (rows + 2) + rows - 1, full, full | is_end};
  }

  // An item is a few packets.
  template <class Item = Pair<T>>
  Item* Take(Arena& arena, bool is_needed = true) const {
    Item* const start = is_needed ? arena.Take<Item>(parts * (rows + 2)) : nullptr;
    return start ? start + 1 : nullptr;
  }

  // Calls visit(part) for each, on any thread.
  template <class Visit>
  void ForParts(Visit visit) const {
    auto range = [&](Index begin, Index end) {
      for (Index index = begin; index < end; ++index) visit(At(index));
    };
    const auto task = [](void* data, Index begin, Index end) {
      (*static_cast<decltype(range)*>(data))(begin, end);
    };
    parts == 1 ? task(&range, 0, 1) : host_.for_ranges(host_.pool, parts, task, &range);
  }

  // Calls visit(j) for each row, on any thread.
  template <class Visit>
  void ForEach(Visit visit) const {
    ForParts([=](const Part& part) {
      const Visit own = visit;  // No store can change a local copy.
      for (Index j = part.first, last = part.last; j <= last; ++j) own(j);
    });
  }

  // Calls visit(j, mask) for each row, in order. The mask has the lanes in which it holds a node.
  template <class Visit>
  BGN_INLINE void ForRows(Visit visit) const {
    for (Index index = 0; index < parts; ++index) {
      const Part part = At(index);
      for (Index j = part.first; j <= part.last; ++j) visit(j, j < part.last ? live : part.real);
    }
  }

  // Of term(j) over the nodes.
  template <class Term>
  T Sum(Term term) const {
    T sums[kMaxParts], total = 0;
    ForParts([=, &sums](const Part part) {
      const Term own = term;
      Packet sum = {}, before = {};
      for (Index j = part.first; j <= part.last; ++j) before = sum, sum += own(j);
      sums[part.index] = S::Sum(part.real ? sum : live ? before : Packet{});
    });
    for (Index index = 0; index < parts; ++index) total += sums[index];
    return total;
  }

  // Component c of the first (0) or the last (1) node.
  template <class Item>
  T& AtEnd(Item* u, int end, int c) const {
    const Index row = end ? At(parts - 1).first + Length(chunks() - 1) - 1 : 0;
    return reinterpret_cast<T*>(Component(u + row, c))[end ? lanes - 1 : 0];
  }

  template <class Item>
  void FillGhosts(Item* u) const {
    constexpr int kStep = kPackets<Item>;
    const Mask real = At(0).real;
    for (int c = 0; c < kStep; ++c) {
      Packet* const own = Component(u, c);
      if (!closed || chunks() != kLanes) {
        FillComponent(own, kStep);
        continue;
      }
      // A short ring spends a tenth of its step on the general way.
      const Packet after = S::template Rotate<1>(own[0]), last = own[(rows - 1) * kStep];
      own[-kStep] = S::template Rotate<kLanes - 1>(real ? last : own[(rows - 2) * kStep]);
      own[(rows - 1) * kStep] = real ? last : after, own[rows * kStep] = after;
    }
  }

  // Component c of node i is arrays[c][i * stride].
  template <class Item>
  void Gather(const T* const* arrays, Item* to, Index stride = 1) const {
    ForParts([&](const Part& part) {
      for (int c = 0; c < kPackets<Item>; ++c)
        GatherPart<kPackets<Item>>(part.index, arrays[c], stride, Component(to + part.first, c));
    });
    FillGhosts(to);
  }

  template <class Item>
  void Scatter(Item* from, T* const* arrays, Index stride = 1) const {
    ForParts([&](const Part& part) {
      for (int c = 0; c < kPackets<Item>; ++c)
        ScatterPart<kPackets<Item>>(part.index, Component(from + part.first, c), arrays[c], stride);
    });
  }

 private:
  template <class Item>
  static constexpr int kPackets = sizeof(Item) / sizeof(Packet);

  template <class Item>
  static Packet* Component(Item* items, int c) {
    return reinterpret_cast<Packet*>(items) + c;
  }

  __attribute__((noinline)) void FillComponent(Packet* u, Index step) const {
    T firsts[kMaxParts * kLanes + 1], lasts[1 + kMaxParts * kLanes];
    firsts[kLanes] = 0;  // An idle lane reads it.
    for (Index index = 0; index < parts; ++index) {
      const Part part = At(index);
      const Packet last = part.real ? u[part.last * step] : u[(part.last - 1) * step];
      S::Store(firsts + index * lanes, u[part.first * step]);
      S::Store(lasts + 1 + index * lanes, last);
    }
    firsts[chunks()] = closed ? firsts[0] : lasts[chunks()];
    lasts[0] = closed ? lasts[chunks()] : firsts[0];
    for (Index index = 0; index < parts; ++index) {
      const Part part = At(index);
      const Packet after = S::Load(firsts + index * lanes + 1);
      u[(part.first - 1) * step] = S::Load(lasts + index * lanes);
      u[part.last * step] = part.real ? u[part.last * step] : after;
      u[(part.last + 1) * step] = after;
    }
  }

  Index Start(Index chunk) const {
    return chunk * (rows - 1) + (chunk < full_chunks_ ? chunk : full_chunks_);
  }
  Index Length(Index chunk) const {
    return (chunk + 1 < chunks() ? Start(chunk + 1) : nodes) - Start(chunk);
  }

  // Rows that can be moved a square at a time.
  Index SquareRows(Index stride) const {
    return stride == 1 && lanes == kLanes
               ? (full_chunks_ == chunks() ? rows : rows - 1) / kLanes * kLanes
               : 0;
  }

  // Idle lanes repeat lane 0.
  template <int kStep>
  __attribute__((noinline)) void GatherPart(Index part, const T* from, Index stride,
                                            Packet* to) const {
    const Index squares = SquareRows(stride);
    const T* starts[kLanes];
    BGN_EACH(i, kLanes) starts[i] = from + Start(part * lanes + (i < lanes ? i : 0)) * stride;
    for (Index j = 0; j < squares; j += kLanes) {
      Packet square[kLanes];
      BGN_EACH(i, kLanes) square[i] = S::Load(starts[i] + j);
      S::Transpose(square);
      BGN_EACH(i, kLanes) to[kStep * (j + i)] = square[i];
    }
    for (int lane = 0; squares < rows && lane < kLanes; ++lane) {
      for (Index j = squares, end = Length(part * lanes + (lane < lanes ? lane : 0)); j < end; ++j)
        reinterpret_cast<T*>(to + kStep * j)[lane] = starts[lane][j * stride];
    }
  }

  template <int kStep>
  __attribute__((noinline)) void ScatterPart(Index part, const Packet* from, T* to,
                                             Index stride) const {
    const Index squares = SquareRows(stride);
    T* starts[kLanes];
    BGN_EACH(i, kLanes) starts[i] = to + Start(part * lanes + (i < lanes ? i : 0)) * stride;
    for (Index j = 0; j < squares; j += kLanes) {
      Packet square[kLanes];
      BGN_EACH(i, kLanes) square[i] = from[kStep * (j + i)];
      S::Transpose(square);
      BGN_EACH(i, kLanes) S::Store(starts[i] + j, square[i]);
    }
    for (int lane = 0; squares < rows && lane < lanes; ++lane) {
      for (Index j = squares, end = Length(part * lanes + lane); j < end; ++j)
        starts[lane][j * stride] = from[kStep * j][lane];
    }
  }

  Index full_chunks_;
  Host host_;
};

}  // namespace bgn::BGN_ISA
