// The classical P1 step of curve shortening, with the assembly fused into the elimination:
// (a + b / τ)(δ, φ) = −a(x, φ). The JAX assembly defines it, and the tests hold the two equal.
#pragma once

#include "../../linalg/kernel/chain.h"
#include "polygon.h"

namespace bgn::BGN_ISA {

template <class T>
class FusedStep {
  using Packet = typename Simd<T>::Packet;
  using Vector = Pair<T>;

 public:
  FusedStep(Arena& arena, const Layout<T>& layout)
      : layout_(layout), factors_(arena.Take<Factor>(layout.rows)), chain_(arena, layout.lanes) {}

  // Calls emit(j, δ) for each row, once x has been read. Gives the shortest edge in each lane.
  template <class Emit>
  BGN_INLINE Packet Take(const Vector* x, T tau, Emit emit) {
    const Packet shortest = Eliminate<false>(x, tau, nullptr);
    Substitute(emit);
    return shortest;
  }

  // The same system for another right-hand side.
  template <class Emit>
  BGN_INLINE void Solve(const Vector* x, T tau, const Vector* rhs, Emit emit) {
    Eliminate<true>(x, tau, rhs);
    Substitute(emit);
  }

 private:
  // A 2 × 2 matrix by its columns.
  struct Block {
    Vector x, y;
    BGN_INLINE Vector operator*(const Vector& v) const { return x * v.x + y * v.y; }
  };

  struct Symmetric {
    Packet xx, xy, yy;
    BGN_INLINE Vector operator*(const Vector& v) const {
      return {xx * v.x + xy * v.y, xy * v.x + yy * v.y};
    }
  };

  // u_j = offset + from_left u_0 + from_next u_{j+1}.
  struct Factor {
    Vector offset;
    Block from_left;
    Symmetric from_next;
  };

  // A node's μ ω ⊗ ω / τ, and its right-hand side.
  struct Equation {
    Symmetric mass;
    Vector rhs;
  };

  // A chunk with its nodes up to some row eliminated, as in linalg/kernel/segment.h.
  struct Front {
    Block back, left, right;
    Vector left_load, right_load;
  };

  // The work on a tile is split into loops that each fit the registers.
  static constexpr Index kTile = 32;

  // `held` is the stiffness of the chunk so far with its first node fixed: back + right.
  template <bool kGivenRhs>
  static BGN_INLINE void Assemble(const Vector* x, T tau, const Vector* given,
                                  const Packet* lengths, Index count, bool starts, Symmetric& held,
                                  Equation* to, Factor* factors) {
    Vector before = x[0] - x[-1], tangent = before * (T(1) / lengths[0]);
    for (Index j = 0; j < count; ++j) {
      const Vector after = x[j + 1] - x[j], sum = before + after;
      const Packet w = T(1) / lengths[j + 1];
      const Vector scaled = sum * (T(0.5) / tau / (lengths[j] + lengths[j + 1]));
      const Symmetric mass = {scaled.y * sum.y, -scaled.x * sum.y, scaled.x * sum.x};
      to[j].mass.xx = mass.xx, to[j].mass.xy = mass.xy, to[j].mass.yy = mass.yy;
      to[j].rhs = kGivenRhs ? given[j] : after * w - tangent;
      before = after, tangent = after * w;

      // With S = held + mass and the pivot P = S + w, the next `held` is w P⁻¹ S.
      const Packet a = held.xx + mass.xx, b = held.xy + mass.xy, d = held.yy + mass.yy;
      const Packet det = a * d - b * b, r = w / (det + w * (a + d + w));
      Symmetric& from_next = factors[j].from_next;
      from_next.xx = (d + w) * r, from_next.xy = -b * r, from_next.yy = (a + w) * r;
      held.xx = (det + w * a) * r, held.xy = w * b * r, held.yy = (det + w * d) * r;
      if (starts && j == 0) held.xx = held.yy = w, held.xy = Packet{};
    }
  }

  // `length` is that of the next edge.
  static BGN_INLINE void Pass(Front& own, const Equation& node, Packet length, Factor& factor) {
    const Symmetric& forward = factor.from_next;
    own.back = {forward * own.back.x, forward * own.back.y};
    const Block from_left = {own.back.x * length, own.back.y * length};
    factor.from_left = from_left;
    const auto pass = [&](Vector& left, Vector& right, const Vector& added) {
      const Vector v = right + added;
      left = {left.x + from_left.x.x * v.x + from_left.x.y * v.y,
              left.y + from_left.y.x * v.x + from_left.y.y * v.y};
      right = forward * v;
    };
    pass(own.left.x, own.right.x, {node.mass.xx, node.mass.xy});
    pass(own.left.y, own.right.y, {node.mass.xy, node.mass.yy});
    pass(own.left_load, own.right_load, node.rhs);
    factor.offset = own.right_load * length;
  }

  template <bool kGivenRhs>
  __attribute__((noinline)) Packet Eliminate(const Vector* x, T tau, const Vector* given) {
    const Packet zero = {};
    Equation tile[kTile];
    Packet lengths[kTile + 1], shortest = (x[0] - x[-1]).Norm();
    Symmetric held = {};
    Front front = {};
    for (Index first = 0;; first += kTile) {
      const bool ends = layout_.rows - first <= kTile;
      const Index count = ends ? layout_.rows - first : kTile;
      Factor* const factors = factors_ + first;
      for (Index j = 0; j <= count; ++j) {
        lengths[j] = (x[first + j] - x[first + j - 1]).Norm();
        if (j < count) shortest = lengths[j] < shortest ? lengths[j] : shortest;
      }
      Assemble<kGivenRhs>(x + first, tau, kGivenRhs ? given + first : nullptr, lengths, count,
                          first == 0, held, tile, factors);
      if (first == 0) {
        const Symmetric& mass = tile->mass;
        front.back = {{T(1) / lengths[1], zero}, {zero, T(1) / lengths[1]}};
        front.left = {{mass.xx, mass.xy}, {mass.xy, mass.yy}};
        front.left_load = tile->rhs;
      }
      for (Index j = first == 0; j < count - ends; ++j)
        Pass(front, tile[j], lengths[j + 1], factors[j]);
      if (ends) {
        const Front shorter = front;
        Pass(front, tile[count - 1], lengths[count], factors[count - 1]);
        Hand(shorter, front);
        return shortest;
      }
    }
  }

  // Gives the chain each chunk's segment.
  BGN_INLINE void Hand(const Front& shorter, const Front& longer) {
    const auto put = [&](Packet& x, Packet& y, const Vector& if_short, const Vector& if_full) {
      x = layout_.full ? if_full.x : if_short.x, y = layout_.full ? if_full.y : if_short.y;
    };
    auto &coupling = chain_.segments->coupling.at, &left = chain_.segments->sums.left.at,
         &right = chain_.segments->sums.right.at;
    put(coupling[0][0], coupling[0][1], shorter.back.x, longer.back.x);
    put(coupling[1][0], coupling[1][1], shorter.back.y, longer.back.y);
    put(left[0][0], left[1][0], shorter.left.x, longer.left.x);
    put(left[0][1], left[1][1], shorter.left.y, longer.left.y);
    put(right[0][0], right[1][0], shorter.right.x, longer.right.x);
    put(right[0][1], right[1][1], shorter.right.y, longer.right.y);
    Load<T, 2>& load = *chain_.loads;
    put(load.left.at[0][0], load.left.at[1][0], shorter.left_load, longer.left_load);
    put(load.right.at[0][0], load.right.at[1][0], shorter.right_load, longer.right_load);
  }

  template <class Emit>
  BGN_INLINE void Substitute(Emit emit) {
    chain_.Factor();
    chain_.Solve();
    const auto ends = chain_.Values(0);
    // What the chain has in idle lanes is never read, but it must not be slow to compute with.
    const auto live = [&](const Matrix<T, 2, 1>& v) -> Vector {
      return {layout_.live ? v.at[0][0] : Packet{}, layout_.live ? v.at[1][0] : Packet{}};
    };
    const Vector left = live(ends.left), right = live(ends.right);
    const Factor* const factors = factors_;
    const auto value_at = [&](Index j, const Vector& next) {
      const Factor& own = factors[j];
      const Vector known = own.offset + own.from_left.x * left.x + own.from_left.y * left.y;
      return known + Vector{own.from_next.xx, own.from_next.xy} * next.x +
             Vector{own.from_next.xy, own.from_next.yy} * next.y;
    };
    Index j = layout_.rows - 1;
    Vector value = value_at(j, right);
    value = {layout_.full ? value.x : right.x, layout_.full ? value.y : right.y};
    emit(j, value);
    while (--j > 0) emit(j, value = value_at(j, value));
    emit(0, left);
  }

  const Layout<T>& layout_;
  Factor* const factors_;
  Chain<T, 2> chain_;
};

}  // namespace bgn::BGN_ISA
