// Degree 2 and up: condenses each element's interior nodes, and merges the elements of each
// chunk of a tile into a segment.
//
// An element's nodes are ranked left end, right end, interior, and eliminated from the last
// rank down. Rank q keeps q multipliers and its inverse pivot.
#pragma once

#include "segment.h"
#include "tile.h"

namespace bgn::BGN_ISA {

template <class T, int B>
struct CurvedChunks {
  using Block = Matrix<T, B, B>;
  using Vector = Matrix<T, B, 1>;
  using Upper = Matrix<T, B*(B + 1) / 2, 1>;
  using Weight = Matrix<T, 1, 1>;
  using Tensor = Matrix<T, kTensorEntries, 1>;
  static constexpr Index kLength = 16;

  struct Factors {
    Joint<T, B>* joints;
    Block* multipliers;
    Vector* values;  // the right-hand side, then the offsets, then the solution

    Factors(Arena& arena, int degree)
        : joints(arena.Take<Joint<T, B>>(kLength)),
          multipliers(arena.Take<Block>(kLength * Row(degree + 1))),
          values(arena.Take<Vector>(kLength * degree)) {}
  };

  struct Scratch {
    Weight* weights;
    Tensor* tensors;
    Upper* nodal;
    Block *couplings, *sums;

    Scratch(Arena& arena, int degree)
        : weights(arena.Take<Weight>(kLength * Pair(degree + 1, 0))),
          tensors(arena.Take<Tensor>(kLength * Pair(degree + 1, 0))),
          nodal(arena.Take<Upper>(kLength * degree)),
          couplings(arena.Take<Block>(Pair(degree + 1, 0))),
          sums(arena.Take<Block>(degree + 1)) {}
  };

  static Segment<T, B> Factor(const Ring<T>& ring, const Tile<T> tile, const Factors f,
                              const Scratch scratch) {
    const int k = ring.degree;
    const Index pairs = Pair(k + 1, 0), stride = ring.elements + 1;
    if (B > 2 || !ring.tensor[0]) tile.Gather(&ring.weights, pairs, stride, scratch.weights);
    if (ring.tensor[0]) tile.Gather(ring.tensor, pairs, stride, scratch.tensors);
    tile.Gather(ring.nodal, k, ring.elements, scratch.nodal);
    Segment<T, B> whole = Condense(ring, 0, f, scratch);
    for (Index e = 1; e < tile.length; ++e) {
      whole = f.joints[e].Merge(whole, Condense(ring, e, f, scratch));
    }
    return whole;
  }

  static Load<T, B> Forward(const Ring<T>& ring, const Tile<T> tile, const Factors f, Scratch) {
    tile.Gather(ring.rhs, ring.degree, ring.elements, f.values);
    Load<T, B> whole = CondenseLoad(ring.degree, 0, f);
    for (Index e = 1; e < tile.length; ++e) {
      whole = f.joints[e].Merge(whole, CondenseLoad(ring.degree, e, f));
    }
    return whole;
  }

  static void Backward(const Ring<T>& ring, const Tile<T> tile, const Factors f, Scratch,
                       const Ends<Vector>& ends) {
    const int k = ring.degree;
    Vector right = ends.right;
    for (Index e = tile.length; e-- > 0;) {
      const Vector left = e ? f.joints[e].Value(ends.left, right) : ends.left;
      Vector* u = f.values + e * k;
      for (int q = 2; q <= k; ++q) {
        const Block* multipliers = f.multipliers + e * Row(k + 1) + Row(q);
        Vector value = u[q - 1] + multipliers[0] * left + multipliers[1] * right;
        for (int j = 2; j < q; ++j) value = value + multipliers[j] * u[j - 1];
        u[q - 1] = value;
      }
      u[0] = right = left;
    }
    tile.Scatter(f.values, k, ring.elements, ring.solution);
  }

 private:
  static Index Pair(Index q, Index j) { return q * (q - 1) / 2 + j; }
  static Index Row(Index q) { return q * (q + 1) / 2 - 3; }

  static BGN_INLINE Block Coupling(const Ring<T>& ring, const Scratch& scratch, Index pair) {
    const Vector scales = Vector::Broadcast(ring.scales);
    if (!ring.tensor[0]) return Block::Diagonal(scales * scratch.weights[pair]);
    Block block = B > 2 ? Block::Diagonal(scales * scratch.weights[pair]) : Block::Zero();
    BGN_EACH(i, 2)
      BGN_EACH(j, 2) block.at[i][j] = scratch.tensors[pair].at[i + j][0];
    return block;
  }

  static Segment<T, B> Condense(const Ring<T>& ring, Index e, const Factors f,
                                const Scratch scratch) {
    const int k = ring.degree;
    Index pair = e * Pair(k + 1, 0);
    Block *couplings = scratch.couplings, *sums = scratch.sums;
    const auto rank = [k](int node) { return node == 0 ? 0 : node == k ? 1 : node + 1; };
    for (int i = 0; i < k; ++i) {
      sums[rank(i)] = Block::Symmetric(scratch.nodal[e * k + i]);
      for (int j = i + 1; j <= k; ++j) {
        const int a = rank(i), b = rank(j);
        couplings[a > b ? Pair(a, b) : Pair(b, a)] = Coupling(ring, scratch, pair++);
      }
    }
    sums[1] = Block::Zero();
    for (int q = k; q > 1; --q) {
      const Block* row = couplings + Pair(q, 0);
      const Block sum = sums[q];
      Block pivot = sum;
      for (int j = 0; j < q; ++j) pivot = pivot + row[j];
      const Block inverse = SymmetricInverse(pivot);
      Block* multipliers = f.multipliers + e * Row(k + 1) + Row(q);
      multipliers[q] = inverse;
      for (int i = 0; i < q; ++i) {
        const Block multiplier = inverse * row[i], back = multiplier.Transposed();
        multipliers[i] = multiplier;
        sums[i] = sums[i] + back * sum;
        for (int j = 0; j < i; ++j) couplings[Pair(i, j)] = couplings[Pair(i, j)] + back * row[j];
      }
    }
    return {couplings[0].Transposed(), {sums[0], sums[1]}};
  }

  static BGN_INLINE Load<T, B> CondenseLoad(int k, Index e, const Factors f) {
    Vector* loads = f.values + e * k;
    Load<T, B> ends = {loads[0], Vector::Zero()};
    for (int q = k; q > 1; --q) {
      const Block* multipliers = f.multipliers + e * Row(k + 1) + Row(q);
      const Vector load = loads[q - 1];
      loads[q - 1] = multipliers[q] * load;
      ends.left = ends.left + multipliers[0].Transposed() * load;
      ends.right = ends.right + multipliers[1].Transposed() * load;
      for (int j = 2; j < q; ++j) loads[j - 1] = loads[j - 1] + multipliers[j].Transposed() * load;
    }
    return ends;
  }
};

}  // namespace bgn::BGN_ISA
