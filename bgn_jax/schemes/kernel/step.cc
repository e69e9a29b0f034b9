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
  using Both = typename End::Both;
  using Lumped = typename Linearised<T, B>::Lumped;

 public:
  Stepper(Arena& arena, const StepTask<T>& task, const Host& host)
      : task_(task),
        layout_(task.nodes, !Has(kHasEnds), host),
        elimination_(arena, layout_),
        at_(TakeFields(arena, true)),
        change_(TakeFields(arena, Has(kTangent | kAdjoint))),
        u_(layout_.template Take<Vector>(arena)),
        unit_(layout_.template Take<Vector>(arena, Has(kKeepsArea))),
        other_(layout_.template Take<Vector>(arena, Has(kTangent | kAdjoint))),
        lumped_(layout_.template Take<Lumped>(arena, Has(kAdjoint))),
        kept_(arena.Take<Kept>(1)) {}

  void Run() {
    if (!task_.is_solved) Solve();
    Has(kTangent) ? Tangent() : Has(kAdjoint) ? Adjoint() : Give(u_, kept_->multiplier, at_.x);
  }

 private:
  struct Fields {
    Pair<T>* x;
    Packet *mobility, *force;
  };

  struct Kept {
    Both reactions, unit_reactions;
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

  void Substitute(Vector* u, const EndLoads* at_ends) {
    elimination_.Substitute(
        u, [=](Index j, const Vector& value) { u[j] = value; }, at_ends);
  }

  // Σ N·δ, with the normals of x.
  T Swept(const Pair<T>* x, const Vector* u) const {
    return layout_.Sum([=](Index j) { return WeightedNormal(x + j).Dot(Position(u[j])); });
  }

  // Adds to the last solution the constant force with which it sweeps this area, and gives that.
  T Constrain(Vector* u, T area, Both& reactions) const {
    if (B > 2 || !Has(kKeepsArea)) return 0;
    const T force = (area - Swept(at_.x, u)) / kept_->unit_area;
    layout_.ForEach([=, unit = unit_](Index j) { u[j] = u[j] + unit[j].Scaled(force); });
    if (Has(kHasEnds)) {
      reactions.left = reactions.left + kept_->unit_reactions.left.Scaled(force);
      reactions.right = reactions.right + kept_->unit_reactions.right.Scaled(force);
    }
    return force;
  }

  void Solve() {
    const T* const ends = task_.at.ends;
    elimination_.Factor(Gather(task_.at, at_), u_, ends);
    EndLoads own = {};
    if (ends) own.forces = {End::VectorAt(ends + kForceAt, 0), End::VectorAt(ends + kForceAt, 1)};
    Substitute(u_, &own);
    kept_->reactions = elimination_.reactions();
    if constexpr (B == 2) {
      if (Has(kKeepsArea)) {
        elimination_.Reduce([x = at_.x](Index j) { return Unknowns<B>(WeightedNormal(x + j)); },
                            unit_);
        Substitute(unit_, nullptr);
        kept_->unit_reactions = elimination_.reactions(), kept_->unit_area = Swept(at_.x, unit_);
      }
    }
    kept_->multiplier = Constrain(u_, 0, kept_->reactions);
    if (Has(kTangent | kAdjoint)) layout_.FillGhosts(u_);
  }

  Linearised<T, B> AtSolution() const {
    return {{at_.x, *task_.at.tau, at_.mobility, at_.force},
            elimination_.spans(),
            u_,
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
      const Vector u = AtEnd(u_, end);
      own.moves[end] = turn * u;
      own.forces[end] = End::VectorAt(change + kForceAt, end) -
                        End::BlockAt(change + kDragAt, end) * u - turn * kept_->reactions[end];
    }
    return own;
  }

  void AdjointAtEnds(Both& reactions) const {
    T* const to = task_.change.ends;
    for (int end = 0; end < 2; ++end) {
      const Vector u = AtEnd(u_, end), lambda = AtEnd(other_, end);
      const auto dragged = lambda * u.Transposed();
      const auto turned =
          reactions[end] * u.Transposed() + lambda * kept_->reactions[end].Transposed();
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
    Substitute(other_, &at_ends);
    Both reactions = elimination_.reactions();
    Give(other_, Constrain(other_, Has(kKeepsArea) ? -Swept(change.x, u_) : 0, reactions),
         change_.x);
  }

  void Adjoint() {
    Vector* const lambda = other_;
    const Fields to = change_;
    const bool moves = Has(kMoves);
    if (moves) {
      layout_.Gather(task_.results, to.x);
      BGN_EACH(end, 2)
        BGN_EACH(c, 2) layout_.AtEnd(to.x, end, c) += task_.beyond[end][c];
      elimination_.Reduce([=](Index j) { return Unknowns<B>(to.x[j]); }, lambda);
    } else {
      layout_.Gather(task_.results, lambda);
      elimination_.Reduce([=](Index j) { return lambda[j]; }, lambda);
    }
    Substitute(lambda, nullptr);
    Both reactions = elimination_.reactions();
    const T pressure = Constrain(lambda, moves ? 0 : -*task_.results[2], reactions);
    layout_.FillGhosts(lambda);
    if (Has(kHasEnds)) AdjointAtEnds(reactions);

    const Linearised<T, B> own = AtSolution();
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
  Vector *const u_, *const unit_, *const other_;  // `unit_` answers a unit force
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
