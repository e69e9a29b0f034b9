// The values of the loops in over_levels/ and error_control/, for plain P1 curve shortening.
#include "../../schemes/kernel/elimination.h"
#include "monitor.h"
#include "resolution.h"

namespace bgn::BGN_ISA {
namespace {

template <class T>
class Runner {
  using S = Simd<T>;
  using Packet = typename S::Packet;
  using Mask = typename Layout<T>::Mask;
  using Vector = Pair<T>;
  using M = Monitor<T>;
  using Measures = typename M::Measures;

 public:
  Runner(Arena& arena, const RunTask<T>& task, const Host& host)
      : task_(task),
        reals_(*task.reals),
        own_(*task.integers),
        layout_(task.nodes, true, host),
        monitor_{layout_, reals_, own_},
        elimination_(arena, layout_),
        column_(elimination_.TakeColumn(arena)),
        x_(layout_.Take(arena)),
        trial_(layout_.Take(arena)),
        inner_(layout_.Take(arena, own_.runs > 1)),
        moved_(layout_.Take(arena, own_.runs > 1)),
        sum_(layout_.Take(arena, own_.runs > 1)),
        error_(layout_.Take(arena, own_.runs > 1)),
        points_(own_.task == kBegin || own_.stops_at_contact ? arena.Take<T>(2 * task.nodes)
                                                             : nullptr) {}

  void Run() {
    layout_.Gather(task_.x, x_, task_.stride);
    if (own_.task == kBegin) return monitor_.Begin(x_, Clearance(x_));
    measures_ = monitor_.Measure(x_, x_);
    while (own_.code == kOk && own_.accepted < own_.goal) {
      if (own_.task == kOverLevels) {
        Block(own_.goal - own_.accepted < own_.block ? own_.goal : own_.accepted + own_.block);
      } else if (reals_.t < reals_.target) {
        Attempt();
      } else {
        break;
      }
    }
    for (std::int32_t i = own_.accepted; task_.trail[0] && i < first_step_ + own_.block; ++i)
      Keep(x_, i);
    reals_.energy = measures_.length;
    layout_.Scatter(x_, task_.x, task_.stride);
  }

 private:
  // Calls emit(j, δ) for each row, once x has been read. Gives the shortest edge in each lane.
  template <class Emit>
  Packet Take(const Vector* x, T tau, Emit emit) {
    const Packet shortest = elimination_.Factor({x, tau}, nullptr, column_);
    elimination_.SolveChain(column_);
    elimination_.Substitute({column_},
                            [=](Index j, int, const Matrix<T, 2, 1>& u) { emit(j, Position(u)); });
    return shortest;
  }

  // From `from` to trial_, which may be the same. Says whether `from` had a collapsed edge.
  bool Advance(const Vector* from, T tau) {
    Vector* const to = trial_;
    const Packet shortest =
        own_.runs > 1 ? Extrapolate(from, tau)
                      : Take(from, tau, [=](Index j, const Vector& own) { to[j] = from[j] + own; });
    layout_.FillGhosts(to);
    return S::Sum(layout_.live & (shortest <= reals_.shortest_chord)) != 0;
  }

  Packet Extrapolate(const Vector* from, T tau) {
    Vector *const inner = inner_, *const moved = moved_, *const sum = sum_, *const error = error_;
    const T first = reals_.weights[0], first_error = reals_.error_weights[0];
    const Packet shortest = Take(from, tau, [=](Index j, const Vector& own) {
      sum[j] = own * first, error[j] = own * first_error;
    });
    for (int n = 2; n <= own_.runs; ++n) {
      for (int substep = 1; substep < n; ++substep) {
        Take(substep == 1 ? from : inner, tau / n, [=](Index j, const Vector& own) {
          moved[j] = substep == 1 ? own : moved[j] + own;
          inner[j] = from[j] + moved[j];
        });
        layout_.FillGhosts(inner);
      }
      const T weight = reals_.weights[n - 1], error_weight = reals_.error_weights[n - 1];
      Take(inner, tau / n, [=](Index j, const Vector& own) {
        const Vector whole = moved[j] + own;
        sum[j] = sum[j] + whole * weight, error[j] = error[j] + whole * error_weight;
      });
    }
    layout_.ForEach([=, to = trial_](Index j) { to[j] = from[j] + sum[j]; });
    return shortest;
  }

  void Accept(const Measures& measures, std::int32_t steps) {
    Vector* const old = x_;
    x_ = trial_, trial_ = old, measures_ = measures, own_.accepted = steps;
  }

  double Clearance(Vector* x) const {
    T* const arrays[] = {points_, points_ + 1};
    layout_.Scatter(x, arrays, 2);
    return task_.clearance(points_, layout_.nodes);
  }

  // The verdict on arriving at trial_. No search is needed until two parts may have met.
  Verdict WithEvent(Verdict code) {
    if (!own_.stops_at_contact) return code;
    Packet squared = {};
    layout_.ForRows([&](Index j, Mask real) {
      const Vector motion = trial_[j] - x_[j];
      squared = real ? S::Max(squared, motion.Dot(motion)) : squared;
    });
    room_ -= 2 * __builtin_sqrt(S::Max(squared)) + reals_.shortest_chord;
    if (room_ > 0 && code == kOk) return code;
    room_ = Clearance(trial_);
    return room_ <= 0 ? kStopped : code;
  }

  void Keep(Vector* x, std::int32_t step) const {
    if (!task_.trail[0]) return;
    const Index n = layout_.nodes, at = (step - first_step_) * (n + 2) + 1;
    T* const rows[] = {task_.trail[0] + at, task_.trail[1] + at};
    layout_.Scatter(x, rows);
    for (T* const row : rows) row[-1] = row[n - 1], row[n] = row[0];
  }

  T Time(std::int32_t level) const {
    return task_.levels ? task_.levels[level] : level * reals_.tau;
  }
  T Tau(std::int32_t step) const { return task_.levels ? Time(step + 1) - Time(step) : reals_.tau; }

  Verdict CheckLevel(const Measures& old, const Measures& own, std::int32_t level) const {
    const Verdict by_law = monitor_.CheckLaws(old.length, Tau(level - 1), Time(level));
    return by_law == kOk ? monitor_.Check(old, own, Time(level)) : by_law;
  }

  // All steps up to `stop` unchecked, and if the result fails, one at a time.
  void Block(std::int32_t stop) {
    if (!own_.stops_at_contact) {
      bool collapsed = false;
      for (std::int32_t i = own_.accepted; i < stop && !collapsed; ++i) {
        Vector* const from = i == own_.accepted ? x_ : trial_;
        Keep(from, i);
        collapsed = Advance(from, Tau(i));
      }
      const Measures last = monitor_.Measure(trial_, trial_);
      if (!collapsed && CheckLevel(last, last, stop) == kOk) return Accept(last, stop);
    }
    while (own_.code == kOk && own_.accepted < stop) {
      Keep(x_, own_.accepted);
      Advance(x_, Tau(own_.accepted));
      const Measures next = monitor_.Measure(trial_, x_);
      own_.code = WithEvent(CheckLevel(measures_, next, own_.accepted + 1));
      if (own_.code == kOk) Accept(next, own_.accepted + 1);
    }
  }

  T LargestNormalError() const {
    Packet largest = {};
    layout_.ForRows([&](Index j, Mask real) {
      const Vector sum = trial_[j + 1] - trial_[j - 1], normal = {sum.y, -sum.x};
      const Packet norm = normal.Norm(), part = S::Abs(normal.Dot(error_[j])) / norm;
      largest = (real & (norm > 0)) ? S::Max(largest, part) : largest;
    });
    return S::Max(largest);
  }

  void Attempt() {
    const T size = measures_.length / T(2 * kPi), allowed = reals_.tol * size;
    const T element = measures_.length / layout_.nodes;
    const T smallest = M::Smaller(reals_.smallest_share * allowed * element, reals_.max_step);
    if (reals_.proposal == 0) reals_.proposal = smallest;
    const T proposal = reals_.proposal, left = reals_.target - reals_.t;
    const bool near = left <= reals_.stretch * proposal;
    const bool lands = near && left <= reals_.max_step * (1 + T(__builtin_sqrt(kEps<T>)));
    const T tau = lands ? left : near ? left / 2 : proposal;
    const T end = lands ? reals_.target : reals_.t + tau;

    Advance(x_, tau);
    const Measures next = monitor_.Measure(trial_, x_);
    const Verdict verdict = monitor_.Check(measures_, next, end);
    const bool risen = monitor_.HasRisen(next.length, measures_.length, end);
    const T ratio = risen || verdict != kOk ? kInfinity<T> : LargestNormalError() / allowed;
    const bool settled = M::Smaller(tau, proposal) <= smallest || ratio <= 1;
    if (settled) own_.code = WithEvent(verdict);
    const bool accept = settled && own_.code == kOk;

    const T wanted = reals_.safety * T(__builtin_pow(ratio, -1.0 / (own_.error_order + 1)));
    const T largest = own_.may_grow ? reals_.largest_factor : 1;
    const T factor = M::Smaller(M::Larger(wanted, reals_.least_factor), largest);
    const T longer = M::Larger(tau * factor, accept && lands ? proposal : 0);
    reals_.proposal =
        own_.code == kStopped ? tau : M::Smaller(M::Larger(longer, smallest), reals_.max_step);
    own_.may_grow = accept;
    own_.rejected += !accept && own_.code != kStopped;
    if (accept) {
      const bool is_due = (own_.accepted + own_.rejected) % int(reals_.sampling) == 0;
      if (is_due || tau >= reals_.telling_step * end || end == reals_.end) {
        Sample(layout_, x_, trial_, tau, end, measures_.length, next.length, reals_);
      }
      Accept(next, own_.accepted + 1);
      reals_.t = end, reals_.last_tau = tau, own_.last_lands = lands;
    }
    if (own_.code == kOk && reals_.t < reals_.end &&
        own_.accepted + own_.rejected >= own_.max_steps) {
      own_.code = kMaxSteps;
    }
  }

  const RunTask<T>& task_;
  Reals<T>& reals_;
  Integers& own_;
  const Layout<T> layout_;
  const M monitor_;
  Elimination<T, 2> elimination_;
  const typename Elimination<T, 2>::Column column_;
  Vector *x_, *trial_;
  Vector *const inner_, *const moved_, *const sum_, *const error_;
  T* const points_;
  const std::int32_t first_step_ = own_.accepted;
  Measures measures_ = {};  // of x_
  double room_ = 0;         // a lower bound on the clearance of x_
};

template <class T>
void RunAnyType(const RunTask<T>& task, const Host& host) {
  Arena arena(host.workspace(Slot::kRing, Bytes<Runner<T>>(task, host)));
  Runner<T>(arena, task, host).Run();
}

}  // namespace

void Run(const RunTask<float>& task, const Host& host) { RunAnyType(task, host); }
void Run(const RunTask<double>& task, const Host& host) { RunAnyType(task, host); }

}  // namespace bgn::BGN_ISA
