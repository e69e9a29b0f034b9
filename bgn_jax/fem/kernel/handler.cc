// The XLA FFI entry point of the closest approach: points (..., n, 2) give int32 (..., 3).
#include <new>

#include "approach.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace bgn {
namespace {

constexpr std::int64_t kMaxPoints = 1 << 29;

template <class T>
void FindEach(const void* points, std::int64_t members, std::int64_t count, std::int32_t* to) {
  for (std::int64_t member = 0; member < members; ++member) {
    const T* own = static_cast<const T*>(points) + 2 * count * member;
    const Approach found = ApproachSearch<T>(own, static_cast<std::int32_t>(count)).Find();
    *to++ = found.node, *to++ = found.edge, *to++ = found.kind;
  }
}

ffi::Error ClosestApproach(ffi::AnyBuffer points, ffi::ResultBuffer<ffi::S32> result) {
  const auto shape = points.dimensions();
  const std::int64_t count = shape.size() >= 2 && shape.back() == 2 ? shape[shape.size() - 2] : 0;
  const bool is_double = points.element_type() == ffi::F64;
  if (count < 3 || count > kMaxPoints || !(is_double || points.element_type() == ffi::F32)) {
    return ffi::Error::InvalidArgument("bgn_closest_approach: points must be floats (..., n, 2)");
  }
  const std::int64_t members = points.element_count() / (2 * count);
  if (static_cast<std::int64_t>(result->element_count()) != 3 * members) {
    return ffi::Error::InvalidArgument("bgn_closest_approach: the result must be (..., 3)");
  }
  try {
    const auto find = is_double ? FindEach<double> : FindEach<float>;
    find(points.untyped_data(), members, count, result->typed_data());
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "bgn_closest_approach: out of memory");
  }
}

}  // namespace
}  // namespace bgn

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(BgnClosestApproach, bgn::ClosestApproach,
                              ffi::Ffi::Bind().Arg<ffi::AnyBuffer>().Ret<ffi::Buffer<ffi::S32>>());

#pragma GCC visibility pop
