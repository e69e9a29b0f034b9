// The classical P1 step at one node, between the edges a and b. With N = J (a + b) / 2,
// μ = (|a| + |b|) / 2 and the flux (e + Δδ) / |e| of an edge e,
//
//   flux_a − flux_b = κ N,   where κ = f − N·δ / (τ m μ)                      (B = 2)
//                            or  −N·δ = τ (Δκ_a / |a| − Δκ_b / |b|)           (B = 3).
//
// The JAX assembly defines it, and the tests hold the two equal.
#pragma once

#include "polygon.h"

namespace bgn::BGN_ISA {

// Of the edge from a node to the next. Beyond an end, both are 0.
template <class T>
struct Span {
  typename Simd<T>::Packet length, weight;
};

template <class T, int B>
BGN_INLINE Pair<T> Position(const Matrix<T, B, 1>& u) {
  return {u.at[0][0], u.at[1][0]};
}

template <int B, class T>
BGN_INLINE Matrix<T, B, 1> Unknowns(const Pair<T>& position,
                                    typename Simd<T>::Packet third = typename Simd<T>::Packet{}) {
  Matrix<T, B, 1> u;
  u.at[0][0] = position.x, u.at[1][0] = position.y;
  if constexpr (B > 2) u.at[2][0] = third;
  return u;
}

template <class T>
BGN_INLINE Pair<T> WeightedNormal(const Pair<T>* x) {
  return (x[1] - x[-1]).Clockwise() * T(0.5);
}

template <class T, int B>
struct Equations {
  using Packet = typename Simd<T>::Packet;
  using Vector = Matrix<T, B, 1>;

  struct Node {
    Matrix<T, B*(B + 1) / 2, 1> nodal;
    Vector load;
  };

  const Pair<T>* x;
  T tau;
  const Packet *mobility = nullptr, *force = nullptr;  // null: 1 and 0

  // D m. An edge's coupling is its weight times D = diag(1, 1, −τ).
  template <int C>
  BGN_INLINE Matrix<T, B, C> Coupled(Matrix<T, B, C> m) const {
    if constexpr (B > 2) {
      BGN_EACH(j, C) m.at[2][j] *= -tau;
    }
    return m;
  }

  // 1 / (τ m μ).
  BGN_INLINE Packet Friction(Index j, const Span<T>* spans, T factor = 1) const {
    const Packet doubled = spans[j - 1].length + spans[j].length;
    return 2 * factor / tau / (mobility ? doubled * mobility[j] : doubled);
  }

  BGN_INLINE Node At(Index j, const Span<T>* spans) const {
    const Pair<T> doubled = (x[j + 1] - x[j - 1]).Clockwise(), normal = doubled * T(0.5);
    Pair<T> pull = (x[j + 1] - x[j]) * spans[j].weight - (x[j] - x[j - 1]) * spans[j - 1].weight;
    Node node;
    auto& nodal = node.nodal.at;
    if constexpr (B == 2) {
      const Pair<T> scaled = doubled * Friction(j, spans, 0.25);
      nodal[0][0] = scaled.x * doubled.x, nodal[1][0] = scaled.x * doubled.y;
      nodal[2][0] = scaled.y * doubled.y;
      if (force) pull = pull + normal * force[j];
    } else {
      nodal[0][0] = nodal[1][0] = nodal[3][0] = nodal[5][0] = Packet{};
      nodal[2][0] = -normal.x, nodal[4][0] = -normal.y;
    }
    node.load = Unknowns<B>(pull);
    return node;
  }
};

}  // namespace bgn::BGN_ISA
