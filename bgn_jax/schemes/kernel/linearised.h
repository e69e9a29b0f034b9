// The derivatives of the equations in equations.h, at their solution u. With R for their residual
// and K for their matrix, a tangent solves K du = −dR, and an adjoint gives −λ·dR for K λ = ū.
#pragma once

#include "equations.h"

namespace bgn::BGN_ISA {

template <class T, int B>
struct Linearised {
  using Packet = typename Simd<T>::Packet;
  using Vector = Matrix<T, B, 1>;
  // The cotangents of a node's N and μ.
  using Lumped = Matrix<T, 3, 1>;

  Equations<T, B> at;
  const Span<T>* spans;
  const Vector* u;
  T multiplier;  // of the area; it adds to the force

  // −dR at node j. `change` has the tangents in place of the inputs.
  BGN_INLINE Vector Load(Index j, const Equations<T, B>& change) const {
    const EdgeChange a = Changed(j - 1, change), b = Changed(j, change);
    const Pair<T> normal = WeightedNormal(at.x + j), turn = WeightedNormal(change.x + j);
    const Packet swept = turn.Dot(Position(u[j]));
    if constexpr (B > 2) {
      return Unknowns<B>(b.flux - a.flux + turn * u[j].at[2][0], swept + a.diffused - b.diffused);
    } else {
      const Packet friction = at.Friction(j, spans), speed = friction * normal.Dot(Position(u[j]));
      Packet eased = change.tau / at.tau + (a.length + b.length) * InverseMass(j, friction) / 2;
      if (at.mobility) eased += change.mobility[j] / at.mobility[j];
      Packet kappa = speed * eased - friction * swept;
      if (at.force) kappa += change.force[j];
      return Unknowns<B>(b.flux - a.flux + turn * (Force(j) - speed) + normal * kappa);
    }
  }

  // Gives node j's share of the cotangent of τ. `pressure` is the adjoint of the multiplier.
  BGN_INLINE Packet PullToNode(Index j, const Vector* lambda, T pressure, Lumped* lumped,
                               Packet* mobility, Packet* force) const {
    const Pair<T> delta = Position(u[j]), own = Position(lambda[j]);
    if constexpr (B > 2) {
      lumped[j] = Unknowns<3>(own * u[j].at[2][0] + delta * lambda[j].at[2][0]);
      return Rise(lambda + j) * Rise(u + j) * spans[j].weight;
    } else {
      const Pair<T> normal = WeightedNormal(at.x + j);
      const Packet friction = at.Friction(j, spans), speed = friction * normal.Dot(delta);
      const Packet across = normal.Dot(own), work = across * speed;
      lumped[j] = Unknowns<3>(own * (Force(j) - speed) + delta * (pressure - friction * across),
                              work * InverseMass(j, friction));
      if (at.mobility) mobility[j] = work / at.mobility[j];
      if (at.force) force[j] = across;
      return work * (1 / at.tau);
    }
  }

  // The cotangent of the edge from node j to the next.
  BGN_INLINE Pair<T> PullToEdge(Index j, const Vector* lambda, const Lumped* lumped) const {
    const Packet weight = spans[j].weight;
    const Pair<T> chord = at.x[j + 1] - at.x[j], rise = Position(lambda[j + 1] - lambda[j]);
    const Lumped both = (lumped[j] + lumped[j + 1]).Scaled(T(0.5));
    Packet along = rise.Dot(chord + Position(u[j + 1] - u[j]));
    if constexpr (B > 2) along -= at.tau * Rise(lambda + j) * Rise(u + j);
    along = along * weight * weight + both.at[2][0];
    const Pair<T> own = (chord * along - rise) * weight - Position(both).Clockwise();
    return {weight == 0 ? Packet{} : own.x, weight == 0 ? Packet{} : own.y};
  }

 private:
  struct EdgeChange {
    Packet length;
    Pair<T> flux;
    Packet diffused;  // τ Δκ / |e|
  };

  static BGN_INLINE Packet Rise(const Vector* v) { return v[1].at[B - 1][0] - v[0].at[B - 1][0]; }

  BGN_INLINE Packet Force(Index j) const {
    return at.force ? at.force[j] + multiplier : multiplier - Packet{};
  }

  BGN_INLINE Packet InverseMass(Index j, Packet friction) const {
    return at.mobility ? friction * at.tau * at.mobility[j] : friction * at.tau;
  }

  BGN_INLINE EdgeChange Changed(Index j, const Equations<T, B>& change) const {
    const Packet weight = spans[j].weight;
    const Pair<T> chord = at.x[j + 1] - at.x[j], own = change.x[j + 1] - change.x[j];
    const Packet length = chord.Dot(own) * weight, strain = length * weight;
    return {length, (own - (chord + Position(u[j + 1] - u[j])) * strain) * weight,
            (change.tau - at.tau * strain) * Rise(u + j) * weight};
  }
};

}  // namespace bgn::BGN_ISA
