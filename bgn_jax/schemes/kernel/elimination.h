// Solves the equations of a step, with their assembly fused into the elimination. Each chunk
// reduces to a segment, as in linalg/kernel/linear_chunks.h, and the chain of those is solved.
//
// All state is in the arena, so another object on the same memory has the same factors.
#pragma once

#include <cstddef>

#include "../../linalg/kernel/chain.h"
#include "ends.h"
#include "equations.h"

namespace bgn::BGN_ISA {

template <class T, int B>
class Elimination {
  using Packet = typename Simd<T>::Packet;
  using Part = typename Layout<T>::Part;
  using Block = Matrix<T, B, B>;
  using Vector = Matrix<T, B, 1>;
  using Upper = Matrix<T, B*(B + 1) / 2, 1>;

 public:
  using EndLoads = typename EndSystem<T, B>::Loads;

  // A right-hand side on its way to a solution.
  struct Column {
    Vector* values;      // at each node its offset, and then the solution
    Load<T, B>* chunks;  // for each part the loads at its chunks' ends, and then the solution there
    Ends<Vector>* reactions;  // at the ends of an open polygon
  };

  Elimination(Arena& arena, const Layout<T>& layout)
      : layout_(layout),
        spans_(layout.template Take<Span<T>>(arena)),
        factors_(layout.template Take<Factors>(arena)),
        shared_(arena.Take<Shared>(1)),
        chain_(arena, layout.chunks()) {}

  Column TakeColumn(Arena& arena, bool is_needed = true) const {
    return {layout_.template Take<Vector>(arena, is_needed), arena.Take<Load<T, B>>(layout_.parts),
            arena.Take<Ends<Vector>>(1)};
  }

  const Span<T>* spans() const { return spans_; }

  // Factors the matrix, and reduces the step's own loads. So it does other(j), if that is given,
  // which then hides behind the pivots. `ends` is for an open polygon. Gives the shortest edge in
  // each lane.
  template <class NodeLoad = std::nullptr_t>
  Packet Factor(const Equations<T, B>& equations, const T* ends, const Column& own,
                NodeLoad other = nullptr, const Column& second = {}) {
    Packet shortest[Layout<T>::kMaxParts];
    layout_.ForParts([&](const Part& part) {
      shortest[part.index] = FactorPart(part, equations, own, other, second);
    });
    shared_->equations = equations, shared_->end_numbers = ends, shared_->is_chain_factored = false;
    for (Index index = 1; index < layout_.parts; ++index) {
      shortest[0] = shortest[index] < shortest[0] ? shortest[index] : shortest[0];
    }
    return shortest[0];
  }

  // The three stages of a solve, for the right-hand side load(j).
  template <class NodeLoad>
  void Reduce(NodeLoad load, const Column& column) {
    layout_.ForParts([&](const Part& part) { ReducePart(part, load, column); });
  }

  void SolveChain(const Column& column, const EndLoads* at_ends = nullptr) {
    for (Index index = 0; index < layout_.parts; ++index)
      chain_.loads[index] = column.chunks[index];
    const bool factors = !shared_->is_chain_factored;
    shared_->is_chain_factored = true;
    chain_.Condense(factors);
    if (layout_.closed) {
      chain_.Expand(chain_.Closed());
    } else {
      if (factors) shared_->ends.Factor(chain_.segments[0], shared_->end_numbers);
      chain_.Expand(
          shared_->ends.Solve(chain_.loads[0], at_ends ? *at_ends : EndLoads{}, *column.reactions));
    }
    // What the chain has in idle lanes is never read, but it must not be slow to compute with.
    for (Index index = 0; index < layout_.parts; ++index) {
      const Ends<Vector> own = chain_.Values(index);
      column.chunks[index] = {own.left.Where(layout_.live, Vector::Zero()),
                              own.right.Where(layout_.live, Vector::Zero())};
    }
  }

  // Calls emit(j, c, u) for each row and column, on any thread.
  template <int kColumns, class Emit>
  void Substitute(const Column (&columns)[kColumns], Emit emit) const {
    layout_.ForParts([&](const Part& part) { SubstitutePart(part, columns, emit); });
  }

 private:
  // u_j = offset + from_left u_first + forward D u_{j+1}, where `forward` is the next edge's weight
  // over the pivot.
  struct Factors {
    Upper forward;
    Block from_left;
  };

  struct Shared {
    Equations<T, B> equations;
    const T* end_numbers;
    EndSystem<T, B> ends;
    bool is_chain_factored;  // the first solve does it
  };

  static BGN_INLINE Span<T> SpanAt(const Pair<T>* x) {
    const Packet length = (x[1] - x[0]).Norm();
    return {length, 1 / length};
  }

  // Gives w P⁻¹. The 2 × 2 pivots are bound by latency, so they get a recurrence of their own:
  // `held` is back + right, and with S = held + nodal and P = S + w, the next one is w P⁻¹ S.
  static BGN_INLINE Block Forward(Upper& held, const Upper& nodal, Packet w) {
    const Upper sum = held + nodal;
    const Packet a = sum.at[0][0], b = sum.at[1][0], d = sum.at[2][0];
    const Packet det = a * d - b * b, r = w / (det + w * (a + (d + w)));
    Block own;
    own.at[0][0] = (d + w) * r, own.at[1][1] = (a + w) * r, own.at[0][1] = own.at[1][0] = -b * r;
    held.at[0][0] = (det + w * a) * r, held.at[1][0] = w * b * r, held.at[2][0] = (det + w * d) * r;
    return own;
  }

  // Moves a node's load on to the chunk's first node and to the next one. Gives its offset.
  static BGN_INLINE Vector Pass(const Equations<T, B>& equations, Load<T, B>& front,
                                const Vector& load, const Block& forward, const Block& from_left,
                                Packet length) {
    const Vector sum = front.right + load, passed = forward * sum;
    front.left = front.left.PlusProduct(from_left.Transposed(), sum);
    front.right = equations.Coupled(passed);
    return passed.Scaled(length);
  }

  // Before its last row, each chunk hands over what it has. A full one does so again after it.
  static BGN_INLINE void HandShort(const Part& part, const Load<T, B>& front, const Vector& last,
                                   const Column& to) {
    to.chunks[part.index] = {front.left, (front.right + last).Where(part.real, front.right)};
  }

  static BGN_INLINE void HandFull(const Part& part, const Load<T, B>& front, const Column& to) {
    Load<T, B>& own = to.chunks[part.index];
    own = {front.left.Where(part.full, own.left), front.right.Where(part.full, own.right)};
  }

  // A segment's diagonal blocks are symmetric, so its two row sums have opposite skew parts.
  static BGN_INLINE Block WithSkewOf(const Block& right, const Upper& upper) {
    Block left = Block::Symmetric(upper);
    BGN_EACH(i, B)
      BGN_EACH(j, B)
        if (j < i) left.at[i][j] += right.at[j][i] - right.at[i][j];
    return left;
  }

  template <class NodeLoad>
  __attribute__((noinline)) Packet FactorPart(const Part& part, const Equations<T, B>& given,
                                              const Column& own, const NodeLoad& other,
                                              const Column& second) {
    constexpr bool kHasOther = !std::is_null_pointer_v<NodeLoad>;
    const Equations<T, B> equations = {given.x, given.tau, given.mobility, given.force};
    Span<T>* const spans = spans_;
    Factors* const factors = factors_;
    Segment<T, B>& segment = chain_.segments[part.index];
    // Spans and equations are found some rows ahead, while a pivot's division is under way.
    const auto find_span = [&](Index j) BGN_INLINE_LAMBDA {
      spans[j] = SpanAt(equations.x + j);
      if (__builtin_expect(j == part.last, 0))
        spans[j].weight = part.full ? spans[j].weight : Packet{};
    };
    BGN_EACH(i, 3) find_span(part.first - 1 + i);
    if (!layout_.closed && part.index == 0) spans[-1].weight[0] = 0;
    Packet shortest = spans[part.first - 1].length;

    auto next = equations.At(part.first, spans);
    const auto coupling = [&](Index j) BGN_INLINE_LAMBDA {
      const Packet w = spans[j].weight;
      return equations.Coupled(Unknowns<B, T>({w, w}, w));
    };
    Block back = Block::Diagonal(coupling(part.first));
    Block right = Block::Zero();
    Upper left = next.nodal;
    [[maybe_unused]] Upper held = back.UpperTriangle();
    Load<T, B> front = {next.load, Vector::Zero()};
    [[maybe_unused]] Load<T, B> other_front;
    if constexpr (kHasOther) other_front = {other(part.first), Vector::Zero()};
    next = equations.At(part.first + 1, spans);
    if (part.first + 2 <= part.last) find_span(part.first + 2);
    for (Index j = part.first + 1; j <= part.last; ++j) {
      const auto node = next;
      const Block sum = right + Block::Symmetric(node.nodal);
      if (__builtin_expect(j == part.last, 0)) {
        segment = {back.Transposed(), {WithSkewOf(right, left), sum.Where(part.real, right)}};
        HandShort(part, front, node.load, own);
        if constexpr (kHasOther) HandShort(part, other_front, other(j), second);
      }
      Block forward;
      if constexpr (B == 2) {
        forward = Forward(held, node.nodal, spans[j].weight);
      } else {
        forward = SymmetricInverse(back.AddDiagonal(coupling(j)) + sum, spans[j].weight);
      }
      if (j + 2 <= part.last) find_span(j + 2);
      next = equations.At(j + (j < part.last), spans);
      shortest = spans[j - 1].length < shortest ? spans[j - 1].length : shortest;
      const Packet length = spans[j].length;
      const Block passed = forward * back, from_left = passed.Scaled(length);
      back = equations.Coupled(passed), right = equations.Coupled(forward * sum);
      factors[j].forward = forward.UpperTriangle(), factors[j].from_left = from_left;
      left = Block::Symmetric(left).PlusProduct(from_left.Transposed(), sum).UpperTriangle();
      own.values[j] = Pass(equations, front, node.load, forward, from_left, length);
      if constexpr (kHasOther) {
        second.values[j] = Pass(equations, other_front, other(j), forward, from_left, length);
      }
    }
    segment = {back.Transposed().Where(part.full, segment.coupling),
               {WithSkewOf(right, left).Where(part.full, segment.sums.left),
                right.Where(part.full, segment.sums.right)}};
    HandFull(part, front, own);
    if constexpr (kHasOther) HandFull(part, other_front, second);
    return shortest;
  }

  template <class NodeLoad>
  __attribute__((noinline)) void ReducePart(const Part part, const NodeLoad load,
                                            const Column column) const {
    const Equations<T, B> equations = shared_->equations;
    const Span<T>* const spans = spans_;
    const Factors* const factors = factors_;
    Load<T, B> front;
    for (Index j = part.first; j <= part.last; ++j) {
      const Vector own = load(j);
      if (__builtin_expect(j == part.first, 0)) {
        front = {own, Vector::Zero()};
        continue;
      }
      if (__builtin_expect(j == part.last, 0)) HandShort(part, front, own, column);
      column.values[j] = Pass(equations, front, own, Block::Symmetric(factors[j].forward),
                              factors[j].from_left, spans[j].length);
    }
    HandFull(part, front, column);
  }

  template <int kColumns, class Emit>
  __attribute__((noinline)) void SubstitutePart(const Part part, const Column (&columns)[kColumns],
                                                const Emit emit) const {
    const Equations<T, B> equations = shared_->equations;
    const Factors* const factors = factors_;
    const Vector* offsets[kColumns];
    Vector left[kColumns], next[kColumns];
    const auto value_at = [&](Index j, int c) BGN_INLINE_LAMBDA {
      return offsets[c][j]
          .PlusProduct(factors[j].from_left, left[c])
          .PlusProduct(Block::Symmetric(factors[j].forward), equations.Coupled(next[c]));
    };
    BGN_EACH(c, kColumns) {
      offsets[c] = columns[c].values;
      left[c] = columns[c].chunks[part.index].left, next[c] = columns[c].chunks[part.index].right;
      emit(part.last, c, next[c] = value_at(part.last, c).Where(part.full, next[c]));
    }
    for (Index j = part.last - 1; j > part.first; --j) {
      BGN_EACH(c, kColumns) next[c] = value_at(j, c);
      BGN_EACH(c, kColumns) emit(j, c, next[c]);
    }
    BGN_EACH(c, kColumns) emit(part.first, c, left[c]);
  }

  const Layout<T>& layout_;
  Span<T>* const spans_;
  Factors* const factors_;
  Shared* const shared_;
  Chain<T, B> chain_;
};

}  // namespace bgn::BGN_ISA
