// The XLA FFI entry point of the fused step and its derivatives.
//
// The inputs are τ (...), x and y with their ghosts (..., 1, n + 2), and of the mobility and the
// force
// (..., 1, n) and the ends (..., 20) those that the form has. The outputs are the increment
// (..., 1, n) twice, and κ like it or the multiplier (...).
//
// The step maps the inputs to the outputs. A tangent takes the inputs and their changes, and an
// adjoint the inputs and the outputs' cotangents. The inputs' batch axes may then have the size 1.
#include <utility>

#include "../../linalg/kernel/ffi_tools.h"
#include "contract.h"

namespace bgn {
namespace {

template <class T>
ffi::Error StepEach(const Buffers& buffers, ffi::ThreadPool& threads, std::int32_t form) {
  const Index nodes = buffers.LastSize(1) - 2, rank = buffers.Rank(0);
  const Index input_sizes[] = {1,
                               nodes + 2,
                               nodes + 2,
                               form & kHasMobility ? nodes : 0,
                               form & kHasForce ? nodes : 0,
                               form & kHasEnds ? kEndNumbers : 0};
  const Index output_sizes[] = {nodes, nodes, form & kFourthOrder ? nodes : 1};
  const Index inputs = std::size(input_sizes) - std::count(input_sizes, std::end(input_sizes), 0);
  // Where the changes and the outputs begin among the buffers.
  const Index changes = form & kAdjoint ? inputs + 3 : inputs;
  const Index outputs = form & kTangent ? 2 * inputs : inputs;
  const Index results = form & kAdjoint ? inputs : 3, last = outputs + 2;
  const Index members = buffers.Size(last) / std::max<Index>(output_sizes[2], 1),
              own_members = buffers.Size(0);
  const bool is_derivative = form & (kTangent | kAdjoint);

  bool fit = nodes >= 3 && buffers.results() == results && buffers.Rank(last) >= rank &&
             buffers.operands() + results == (1 + is_derivative) * inputs + 3;
  Index batch = 1;
  for (Index axis = 0; fit && axis < rank; batch *= buffers.Shape(last)[axis++]) {
    fit = buffers.Shape(0)[axis] == 1 || buffers.Shape(0)[axis] == buffers.Shape(last)[axis];
  }
  fit &= batch == members;
  for (Index i = 0; i < 3; ++i) fit &= buffers.Has<T>(outputs + i, members * output_sizes[i]);
  Index i = 0;
  for (const Index size : input_sizes) {
    if (!size) continue;
    fit &= buffers.Has<T>(i, own_members * size) &&
           (!is_derivative || buffers.Has<T>(changes + i, members * size));
    ++i;
  }
  if (!fit) return ffi::Error::InvalidArgument("bgn_fused_step: the buffers don't fit together");

  const auto inputs_at = [&](Index next, Index member) -> StepInputs<T> {
    const auto take = [&](Index i) {
      return input_sizes[i] ? buffers.Data<T>(next++) + member * input_sizes[i] : nullptr;
    };
    return {take(0), {take(1) + 1, take(2) + 1}, take(3), take(4), take(5)};
  };
  ForMemberRanges(threads, members, nodes, [&](Index begin, Index end, const Host& host) {
    for (Index member = begin, before = -1; member < end; ++member) {
      const Index own = BroadcastMember(member, buffers.Shape(0), buffers.Shape(last), rank);
      StepTask<T> task = {nodes, form, own == std::exchange(before, own), inputs_at(0, own),
                          {},    {}};
      if (is_derivative) task.change = inputs_at(changes, member);
      for (Index c = 0; c < 3; ++c)
        task.results[c] = buffers.Data<T>(outputs + c) + member * output_sizes[c];
      BGN_DISPATCH(Step, task, host);
      if (form & kAdjoint) {
        for (T* const x : task.change.x) x[-1] = x[nodes] = 0;
      }
    }
  });
  return ffi::Error::Success();
}

}  // namespace
}  // namespace bgn

BGN_EXPORT_HANDLER(BgnFusedStep,
                   (bgn::Handle<bgn::StepEach<float>, bgn::StepEach<double>, std::int32_t>),
                   bgn::BindBuffers().Attr<std::int32_t>("form"))
