// One fused step, its tangent or its adjoint. A derivative solves the step again, which costs
// little beside the factors that it needs anyway, so a caller keeps nothing but the inputs.
#include "contract.h"
#include "elimination.h"
#include "linearised.h"

namespace bgn::BGN_ISA {
namespace {

template <class T, int B>
class Stepper {
  using Packet = typename Simd<T>::Packet;
  using Vector = Matrix<T, B, 1>;
  using End = EndSystem<T, B>;
  using EndLoads = typename End::Loads;
  using Column = typename Elimination<T, B>::Column;
  using Lumped = typename Linearised<T, B>::Lumped;

 public:
  Stepper(Arena& arena, const StepTask<T>& task, const Host& host)
      : task_(task),
        layout_(task.nodes, !Has(kHasEnds), host),
        elimination_(arena, layout_),
        at_(TakeFields(arena, true)),
        change_(TakeFields(arena, Has(kTangent | kAdjoint))),
        u_(elimination_.TakeColumn(arena)),
        unit_(elimination_.TakeColumn(arena, Has(kKeepsArea))),
        other_(elimination_.TakeColumn(arena, Has(kTangent | kAdjoint))),
        lumped_(layout_.template Take<Lumped>(arena, Has(kAdjoint))),
        kept_(arena.Take<Kept>(1)) {}

  void Run() {
    if (Has(kAdjoint)) return Adjoint();
    if (!task_.is_solved) Solve();
    Has(kTangent) ? Tangent() : Give(u_.values, kept_->multiplier, at_.x);
  }

 private:
  struct Fields {
    Pair<T>* x;
    Packet *mobility, *force;
  };

  struct Kept {
    T multiplier, unit_area;
  };

  bool Has(std::int32_t bits) const { return task_.form & bits; }

  Fields TakeFields(Arena& arena, bool is_needed) const {
    return {layout_.Take(arena, is_needed),
            layout_.template Take<Packet>(arena, is_needed && Has(kHasMobility)),
            layout_.template Take<Packet>(arena, is_needed && Has(kHasForce))};
  }

  Equations<T, B> Gather(const StepInputs<T>& from, const Fields& to) const {
    layout_.Gather(from.x, to.x);
    if (to.mobility) layout_.Gather(&from.mobility, to.mobility);
    if (to.force) layout_.Gather(&from.force, to.force);
    return {to.x, *from.tau, to.mobility, to.force};
  }

  void Give(Vector* u, T multiplier, Pair<T>* moved) const {
    if (Has(kMoves)) {
      layout_.ForEach([=](Index j) { moved[j] = moved[j] + Position(u[j]); });
      return layout_.Scatter(moved, task_.results);
    }
    layout_.Scatter(u, task_.results);
    if constexpr (B == 2) *task_.results[2] = multiplier;
  }

  void Substitute(const Column& column) const {
    elimination_.Substitute({column},
                            [to = column.values](Index j, int, const Vector& u) { to[j] = u; });
  }

  // Σ N·δ, with the normals of x.
  T Swept(const Pair<T>* x, const Vector* u) const {
    return layout_.Sum([=](Index j) { return WeightedNormal(x + j).Dot(Position(u[j])); });
  }

  // Adds to a solution the constant force with which it sweeps this area, and gives that.
  T Constrain(const Column& column, T area) const {
    if (B > 2 || !Has(kKeepsArea)) return 0;
    const T force = (area - Swept(at_.x, column.values)) / kept_->unit_area;
    layout_.ForEach([=, u = column.values, unit = unit_.values](Index j) {
      u[j] = u[j] + unit[j].Scaled(force);
    });
    for (int end = 0; Has(kHasEnds) && end < 2; ++end) {
      Vector& reaction = (*column.reactions)[end];
      reaction = reaction + (*unit_.reactions)[end].Scaled(force);
    }
    return force;
  }

  // The step, and perhaps beside it a second right-hand side.
  template <class NodeLoad = std::nullptr_t>
  void SolveWith(NodeLoad load = nullptr, const Column& second = {}) {
    const T* const ends = task_.at.ends;
    elimination_.Factor(Gather(task_.at, at_), ends, u_, load, second);
    EndLoads own = {};
    if (ends) own.forces = {End::VectorAt(ends + kForceAt, 0), End::VectorAt(ends + kForceAt, 1)};
    elimination_.SolveChain(u_, &own);
    if constexpr (std::is_null_pointer_v<NodeLoad>) {
      Substitute(u_);
    } else {
      elimination_.SolveChain(second);
      elimination_.Substitute({u_, second},
                              [a = u_.values, b = second.values](Index j, int c, const Vector& u) {
                                (c ? b : a)[j] = u;
                              });
    }
    kept_->multiplier = 0;
  }

  void Solve() {
    if (B > 2 || !Has(kKeepsArea)) {
      SolveWith();
    } else if constexpr (B == 2) {
      SolveWith([x = at_.x](Index j) { return Unknowns<B>(WeightedNormal(x + j)); }, unit_);
      kept_->unit_area = Swept(at_.x, unit_.values);
      kept_->multiplier = Constrain(u_, 0);
    }
    if (Has(kTangent | kAdjoint)) layout_.FillGhosts(u_.values);
  }

  Linearised<T, B> AtSolution() const {
    return {{at_.x, *task_.at.tau, at_.mobility, at_.force},
            elimination_.spans(),
            u_.values,
            kept_->multiplier};
  }

  Vector AtEnd(Vector* u, int end) const {
    Vector own = Vector::Zero();
    BGN_EACH(c, B) own.at[c][0] += layout_.AtEnd(u, end, c);
    return own;
  }

  // From (I − Π) δ = 0 and Π ρ = 0, for the reaction ρ.
  EndLoads TangentAtEnds() const {
    const T* const change = task_.change.ends;
    EndLoads own;
    for (int end = 0; end < 2; ++end) {
      const auto turn = End::BlockAt(change + kFreeAt, end);
      const Vector u = AtEnd(u_.values, end);
      own.moves[end] = turn * u;
      own.forces[end] = End::VectorAt(change + kForceAt, end) -
                        End::BlockAt(change + kDragAt, end) * u - turn * (*u_.reactions)[end];
    }
    return own;
  }

  void AdjointAtEnds() const {
    T* const to = task_.change.ends;
    for (int end = 0; end < 2; ++end) {
      const Vector u = AtEnd(u_.values, end), lambda = AtEnd(other_.values, end);
      const auto dragged = lambda * u.Transposed();
      const auto turned =
          (*other_.reactions)[end] * u.Transposed() + lambda * (*u_.reactions)[end].Transposed();
      BGN_EACH(i, 2) {
        to[kForceAt + 2 * i + end] = lambda.at[i][0][0];
        BGN_EACH(j, 2) {
          to[kFreeAt + 4 * i + 2 * j + end] = -turned.at[i][j][0];
          to[kDragAt + 4 * i + 2 * j + end] = -dragged.at[i][j][0];
        }
      }
    }
  }

  void Tangent() {
    const Equations<T, B> change = Gather(task_.change, change_);
    elimination_.Reduce([change, own = AtSolution()](Index j)
                            BGN_INLINE_LAMBDA { return own.Load(j, change); },
                        other_);
    const EndLoads at_ends = Has(kHasEnds) ? TangentAtEnds() : EndLoads{};
    elimination_.SolveChain(other_, &at_ends);
    Substitute(other_);
    const T area = Has(kKeepsArea) ? -Swept(change.x, u_.values) : 0;
    Give(other_.values, Constrain(other_, area), change_.x);
  }

  // Gives the adjoint of the multiplier.
  T SolveAdjoint() {
    Vector* const lambda = other_.values;
    if (Has(kMoves)) {
      layout_.Gather(task_.results, change_.x);
      BGN_EACH(end, 2)
        BGN_EACH(c, 2) layout_.AtEnd(change_.x, end, c) += task_.beyond[end][c];
    } else {
      layout_.Gather(task_.results, lambda);
    }
    const auto load = [lambda, moved = Has(kMoves) ? change_.x : nullptr](Index j) {
      return moved ? Unknowns<B>(moved[j]) : lambda[j];
    };
    if (task_.is_solved || Has(kKeepsArea)) {
      if (!task_.is_solved) Solve();
      elimination_.Reduce(load, other_);
      elimination_.SolveChain(other_);
      Substitute(other_);
    } else {
      SolveWith(load, other_);
      layout_.FillGhosts(u_.values);
    }
    const T pressure = Constrain(other_, Has(kMoves) ? 0 : -*task_.results[2]);
    layout_.FillGhosts(lambda);
    return pressure;
  }

  void Adjoint() {
    const T pressure = SolveAdjoint();
    if (Has(kHasEnds)) AdjointAtEnds();
    const Linearised<T, B> own = AtSolution();
    const Fields to = change_;
    const bool moves = Has(kMoves);
    const Vector* const lambda = other_.values;
    Lumped* const lumped = lumped_;
    *task_.change.tau = layout_.Sum([=](Index j) BGN_INLINE_LAMBDA {
      return own.PullToNode(j, lambda, pressure, lumped, to.mobility, to.force);
    });
    layout_.FillGhosts(lumped);
    layout_.ForParts([&](const auto part) {
      const Linearised<T, B> local = own;
      Pair<T> before = local.PullToEdge(part.first - 1, lambda, lumped);
      for (Index j = part.first; j <= part.last; ++j) {
        const Pair<T> after = local.PullToEdge(j, lambda, lumped);
        to.x[j] = moves ? to.x[j] + before - after : before - after, before = after;
      }
    });
    layout_.Scatter(to.x, task_.change.x);
    if (to.mobility) layout_.Scatter(to.mobility, &task_.change.mobility);
    if (to.force) layout_.Scatter(to.force, &task_.change.force);
  }

  const StepTask<T>& task_;
  const Layout<T> layout_;
  Elimination<T, B> elimination_;
  const Fields at_, change_;
  const Column u_, unit_, other_;  // `unit_` answers a unit force
  Lumped* const lumped_;
  Kept* const kept_;
};

template <class T, int B>
void StepAnyBlock(const StepTask<T>& task, const Host& host) {
  Arena arena(host.workspace(Slot::kRing, Bytes<Stepper<T, B>>(task, host)));
  Stepper<T, B>(arena, task, host).Run();
}

template <class T>
void StepAnyType(const StepTask<T>& task, const Host& host) {
  task.form& kFourthOrder ? StepAnyBlock<T, 3>(task, host) : StepAnyBlock<T, 2>(task, host);
}

}  // namespace

void Step(const StepTask<float>& task, const Host& host) { StepAnyType(task, host); }
void Step(const StepTask<double>& task, const Host& host) { StepAnyType(task, host); }

}  // namespace bgn::BGN_ISA
