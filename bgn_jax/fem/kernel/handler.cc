// The XLA FFI entry points of the closest approach: points (..., 2n) give int32 (..., 3).
#include "../../linalg/kernel/ffi_tools.h"
#include "approach.h"

namespace bgn {
namespace {

template <class T>
ffi::Error FindEach(const Buffers& buffers, ffi::ThreadPool& threads, bool closed) {
  const Index members = buffers.Size(1) / 3, count = buffers.LastSize(0) / 2;
  if (buffers.operands() != 1 || buffers.results() != 1 || count < 3 || count > kMaxPoints ||
      !buffers.Has<T>(0, 2 * count * members) || !buffers.Has<std::int32_t>(1, 3 * members)) {
    return ffi::Error::InvalidArgument("bgn_closest_approach: the buffers don't fit together");
  }
  ForMembers(threads, members, count, [&](Index member, const Host&) {
    const T* const points = buffers.Data<T>(0) + 2 * count * member;
    buffers.Data<Approach>(1)[member] =
        ApproachSearch<T>(points, static_cast<std::int32_t>(count), closed).Find();
  });
  return ffi::Error::Success();
}

template <class T>
ffi::Error FindInRings(const Buffers& buffers, ffi::ThreadPool& threads) {
  return FindEach<T>(buffers, threads, true);
}

template <class T>
ffi::Error FindInChains(const Buffers& buffers, ffi::ThreadPool& threads) {
  return FindEach<T>(buffers, threads, false);
}

}  // namespace
}  // namespace bgn

BGN_DEFINE_HANDLER(BgnClosestApproach, bgn::FindInRings)
BGN_DEFINE_HANDLER(BgnClosestApproachOpen, bgn::FindInChains)
