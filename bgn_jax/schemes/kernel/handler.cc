// The XLA FFI entry point of the fused step and its derivatives.
//
// The inputs are τ (..., 1), x and y with their ghosts (..., 1, n + 2), and those that the form has
// of the mobility and the force (..., 1, n) and the ends (..., 20). The outputs are the increment's
// two components (..., 1, n) and κ like them or the multiplier (..., 1, 1); or, if it moves, x and
// y.
//
// The step maps the inputs to the outputs. A tangent takes the inputs and their changes, and an
// adjoint the inputs and the outputs' cotangents. The inputs' batch axes may then have the size 1.
#include <array>
#include <utility>

#include "../../linalg/kernel/ffi_tools.h"
#include "contract.h"

namespace bgn {
namespace {

// The numbers in one member of each array that a form has, and 0 for the others.
struct Sizes {
  Index inputs[6], outputs[3];

  Sizes(Index nodes, std::int32_t form)
      : inputs{1,
               nodes + 2,
               nodes + 2,
               form & kHasMobility ? nodes : 0,
               form & kHasForce ? nodes : 0,
               form & kHasEnds ? kEndNumbers : 0},
        outputs{nodes, nodes, form & kFourthOrder ? nodes : 1} {
    if (form & kMoves) outputs[0] = outputs[1] = nodes + 2, outputs[2] = 0;
  }
};

template <int kCount>
Index Present(const Index (&sizes)[kCount]) {
  return kCount - std::count(sizes, sizes + kCount, 0);
}

template <class T, int kCount>
bool Hold(const Buffers& buffers, Index next, const Index (&sizes)[kCount], Index members) {
  return std::all_of(sizes, sizes + kCount,
                     [&](Index size) { return !size || buffers.Has<T>(next++, members * size); });
}

template <class T, int kCount>
std::array<T*, kCount> Member(const Buffers& buffers, Index next, const Index (&sizes)[kCount],
                              Index member) {
  std::array<T*, kCount> own = {};
  for (int i = 0; i < kCount; ++i)
    own[i] = sizes[i] ? buffers.Data<T>(next++) + member * sizes[i] : nullptr;
  return own;
}

// The kernel sees no ghosts. This folds in those of a cotangent, and fills in those of a result.
template <class T>
void StepWithGhosts(StepTask<T>& task, const Host& host) {
  const Index n = task.nodes;
  const bool moves = task.form & kMoves, is_adjoint = task.form & kAdjoint;
  for (int c = 0; moves && c < 2; ++c) {
    const T* const own = ++task.results[c];
    if (is_adjoint) task.beyond[0][c] = own[n], task.beyond[1][c] = own[-1];
  }
  BGN_DISPATCH(Step, task, host);
  for (int c = 0; c < 2; ++c) {
    if (T* const own = task.change.x[c]; is_adjoint) own[-1] = own[n] = 0;
    if (T* const own = task.results[c]; moves && !is_adjoint) own[-1] = own[n - 1], own[n] = own[0];
  }
}

// A move of no time, whatever else the inputs hold.
template <class T>
void Stay(const StepTask<T>& task, const Sizes& sizes) {
  const StepInputs<T>& from = task.form & kTangent ? task.change : task.at;
  for (int c = 0; c < 2; ++c) {
    if (task.form & kAdjoint) {
      std::copy_n(task.results[c], sizes.outputs[c], task.change.x[c] - 1);
    } else {
      std::copy_n(from.x[c] - 1, sizes.outputs[c], task.results[c]);
    }
  }
  if (!(task.form & kAdjoint)) return;
  *task.change.tau = 0;
  std::fill_n(task.change.mobility, sizes.inputs[3], 0);
  std::fill_n(task.change.force, sizes.inputs[4], 0);
  std::fill_n(task.change.ends, sizes.inputs[5], 0);
}

template <class T>
ffi::Error StepEach(const Buffers& buffers, ffi::ThreadPool& threads, std::int32_t form) {
  const Index nodes = buffers.LastSize(1) - 2, rank = buffers.Rank(0) - 1;
  const Sizes sizes(nodes, form);
  const Index inputs = Present(sizes.inputs), outputs = Present(sizes.outputs);
  const bool is_derivative = form & (kTangent | kAdjoint);
  const Index changes_at = form & kAdjoint ? inputs + outputs : inputs;
  const Index outputs_at = form & kTangent ? 2 * inputs : inputs;
  const std::int64_t *const own_batch = buffers.Shape(0), *const batch = buffers.Shape(outputs_at);

  bool fit = nodes >= 3 && rank >= 0 && buffers.Rank(outputs_at) >= rank &&
             buffers.results() == (form & kAdjoint ? inputs : outputs) &&
             buffers.operands() + buffers.results() == (1 + is_derivative) * inputs + outputs;
  Index members = 1;
  for (Index axis = 0; fit && axis < rank; members *= batch[axis++]) {
    fit = own_batch[axis] == batch[axis] || (is_derivative && own_batch[axis] == 1);
  }
  if (!fit || !Hold<T>(buffers, 0, sizes.inputs, buffers.Size(0)) ||
      !Hold<T>(buffers, outputs_at, sizes.outputs, members) ||
      (is_derivative && !Hold<T>(buffers, changes_at, sizes.inputs, members))) {
    return ffi::Error::InvalidArgument("bgn_fused_step: the buffers don't fit together");
  }

  const auto inputs_of = [&](Index first, Index member) -> StepInputs<T> {
    const auto own = Member<T>(buffers, first, sizes.inputs, member);
    return {own[0], {own[1] + 1, own[2] + 1}, own[3], own[4], own[5]};
  };
  ForMemberRanges(threads, members, nodes, [&](Index begin, Index end, const Host& host) {
    for (Index member = begin, before = -1; member < end; ++member) {
      const Index point = BroadcastMember(member, own_batch, batch, rank);
      const auto own = Member<T>(buffers, outputs_at, sizes.outputs, member);
      StepTask<T> task = {nodes,
                          form,
                          point == std::exchange(before, point),
                          inputs_of(0, point),
                          is_derivative ? inputs_of(changes_at, member) : StepInputs<T>{},
                          {own[0], own[1], own[2]},
                          {}};
      (form & kMoves) && *task.at.tau == 0 ? Stay(task, sizes) : StepWithGhosts(task, host);
    }
  });
  return ffi::Error::Success();
}

}  // namespace
}  // namespace bgn

BGN_EXPORT_HANDLER(BgnFusedStep,
                   (bgn::Handle<bgn::StepEach<float>, bgn::StepEach<double>, std::int32_t>),
                   bgn::BindBuffers().Attr<std::int32_t>("form"))
