// The XLA FFI entry point of the fused step.
//
// Operands: τ (...), x and y with their ghosts (..., 1, n + 2), and perhaps two right-hand sides.
// Those and the two results have shape (..., 1, n).
#include "../../linalg/kernel/ffi_tools.h"
#include "contract.h"

namespace bgn {
namespace {

template <class T>
ffi::Error StepEach(const Buffers& buffers, ffi::ThreadPool& threads) {
  const Index members = buffers.Size(0), nodes = buffers.LastSize(1) - 2;
  const bool given = buffers.operands() == 5;
  bool fit = (given || buffers.operands() == 3) && buffers.results() == 2 && nodes >= 3;
  for (Index i = 0; fit && i < buffers.operands() + 2; ++i) {
    fit = buffers.Has<T>(i, members * (i == 0 ? 1 : i < 3 ? nodes + 2 : nodes));
  }
  if (!fit) return ffi::Error::InvalidArgument("bgn_fused_step: the buffers don't fit together");

  ForMembers(threads, members, nodes, [&](Index member) {
    const auto field = [&](Index i) { return buffers.Data<T>(i) + member * nodes; };
    const auto ghosted = [&](Index i) { return field(i) + 2 * member + 1; };
    StepTask<T> task = {nodes, buffers.Data<T>(0)[member], {ghosted(1), ghosted(2), 1}, {}, {}};
    if (given) task.rhs = {field(3), field(4), 1};
    task.result = {field(buffers.operands()), field(buffers.operands() + 1), 1};
    BGN_DISPATCH(Step, task, kLocalHost);
  });
  return ffi::Error::Success();
}

}  // namespace
}  // namespace bgn

BGN_DEFINE_HANDLER(BgnFusedStep, bgn::StepEach)
