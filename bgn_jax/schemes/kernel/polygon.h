// A vector at each node of a closed polygon, cut into one chunk per SIMD lane. A run keeps this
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
  BGN_INLINE Packet Norm() const { return Simd<T>::Sqrt(Dot(*this)); }
};

// Row j has node j of each chunk. Rows −1 and `rows` repeat the neighbouring chunks' nodes. A
// chunk may be one node short, and then its last row repeats the next chunk's first node too.
template <class T>
struct Layout {
  using Packet = typename Simd<T>::Packet;
  using Mask = decltype(Packet{} < Packet{});
  static constexpr int kLanes = Simd<T>::kLanes;

  Index nodes, rows;
  int lanes, full_lanes;  // the chunks, and the first of them, which are not short
  Mask live, full;

  explicit Layout(Index nodes) : nodes(nodes), lanes(nodes / 2 < kLanes ? nodes / 2 : kLanes) {
    rows = (nodes + lanes - 1) / lanes;
    full_lanes = nodes - (rows - 1) * lanes;
    for (int lane = 0; lane < kLanes; ++lane) {
      live[lane] = -(lane < lanes), full[lane] = -(lane < full_lanes);
    }
  }

  Pair<T>* Take(Arena& arena) const {
    Pair<T>* const start = arena.Take<Pair<T>>(rows + 2);
    return start ? start + 1 : nullptr;
  }

  // Calls visit(j, mask) for each row. The mask has the lanes in which it holds a node.
  template <class Visit>
  BGN_INLINE void ForRows(Visit visit) const {
    for (Index j = 0; j < rows - 1; ++j) visit(j, live);
    visit(rows - 1, full);
  }

  BGN_INLINE void FillGhosts(Pair<T>* u) const {
    const Pair<T> first = u[0];
    const Pair<T> last = {full ? u[rows - 1].x : u[rows - 2].x,
                          full ? u[rows - 1].y : u[rows - 2].y};
    Pair<T> after = first, before = last;
    for (int lane = 0, next = 1; lane < lanes; ++lane, ++next) {
      if (next == lanes) next = 0;
      after.x[lane] = first.x[next], after.y[lane] = first.y[next];
      before.x[next] = last.x[lane], before.y[next] = last.y[lane];
    }
    u[-1] = before, u[rows] = after;
    u[rows - 1] = {full ? last.x : after.x, full ? last.y : after.y};
  }

  void Gather(const Planar<const T>& from, Pair<T>* to) const {
    GatherPart(from.x, from.stride, &to->x), GatherPart(from.y, from.stride, &to->y);
    FillGhosts(to);
  }

  void Scatter(const Pair<T>* from, const Planar<T>& to) const {
    ScatterPart(&from->x, to.x, to.stride), ScatterPart(&from->y, to.y, to.stride);
  }

 private:
  Index Start(int lane) const {
    return lane * (rows - 1) + (lane < full_lanes ? lane : full_lanes);
  }
  Index Length(int lane) const { return rows - (lane >= full_lanes); }

  // Rows that can be moved a square at a time.
  Index SquareRows(Index stride) const {
    return stride == 1 && lanes == kLanes ? (rows - 1) / kLanes * kLanes : 0;
  }

  // Idle lanes repeat lane 0.
  void GatherPart(const T* from, Index stride, Packet* to) const {
    const Index squares = SquareRows(stride);
    for (Index j = 0; j < squares; j += kLanes) {
      Packet square[kLanes];
      BGN_EACH(i, kLanes) square[i] = Simd<T>::Load(from + Start(i) + j);
      Simd<T>::Transpose(square);
      BGN_EACH(i, kLanes) to[2 * (j + i)] = square[i];
    }
    for (int lane = 0; lane < kLanes; ++lane) {
      const int own = lane < lanes ? lane : 0;
      const T* const chunk = from + Start(own) * stride;
      for (Index j = squares, end = Length(own); j < end; ++j) {
        reinterpret_cast<T*>(to + 2 * j)[lane] = chunk[j * stride];
      }
    }
  }

  void ScatterPart(const Packet* from, T* to, Index stride) const {
    const Index squares = SquareRows(stride);
    for (Index j = 0; j < squares; j += kLanes) {
      Packet square[kLanes];
      BGN_EACH(i, kLanes) square[i] = from[2 * (j + i)];
      Simd<T>::Transpose(square);
      BGN_EACH(i, kLanes) Simd<T>::Store(to + Start(i) + j, square[i]);
    }
    for (int lane = 0; lane < lanes; ++lane) {
      T* const chunk = to + Start(lane) * stride;
      for (Index j = squares, end = Length(lane); j < end; ++j)
        chunk[j * stride] = from[2 * j][lane];
    }
  }
};

}  // namespace bgn::BGN_ISA
