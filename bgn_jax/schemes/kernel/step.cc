// One fused step, or one solve with its matrix.
#include "step.h"

#include "contract.h"

namespace bgn::BGN_ISA {
namespace {

template <class T>
struct Buffers {
  Pair<T>*x, *u;
  FusedStep<T> step;

  Buffers(Arena& arena, const Layout<T>* layout)
      : x(layout->Take(arena)), u(layout->Take(arena)), step(arena, *layout) {}
};

template <class T>
void StepAnyType(const StepTask<T>& task, const Host& host) {
  const Layout<T> layout(task.nodes);
  Arena arena(host.workspace(Slot::kRing, Bytes<Buffers<T>>(&layout)));
  Buffers<T> own(arena, &layout);
  const auto keep = [u = own.u](Index j, const Pair<T>& value) { u[j] = value; };
  layout.Gather(task.x, own.x);
  if (task.rhs.x) {
    layout.Gather(task.rhs, own.u);
    own.step.Solve(own.x, task.tau, own.u, keep);
  } else {
    own.step.Take(own.x, task.tau, keep);
  }
  layout.Scatter(own.u, task.result);
}

}  // namespace

void Step(const StepTask<float>& task, const Host& host) { StepAnyType(task, host); }
void Step(const StepTask<double>& task, const Host& host) { StepAnyType(task, host); }

}  // namespace bgn::BGN_ISA
