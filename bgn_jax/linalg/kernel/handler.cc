// The XLA FFI entry point: checks the buffers, walks the batch and shares work among threads.
//
// Operands: scales (..., b), weights (..., k (k + 1) / 2, 1 + E), perhaps three tensor entries
// like it, then the b (b + 1) / 2 nodal entries and the b right-hand sides. Those and the b
// results have shape (..., k, E). A chain has its ends (..., 16) before the tensor entries.
#include <string>

#include "cut.h"
#include "ffi_tools.h"

namespace bgn {
namespace {

// A buffer. A batch dimension of 1 is broadcast.
struct Operand {
  void* data = nullptr;
  ffi::AnyBuffer::Dimensions shape;
  Index members = 0, member_size = 0;
};

class Call {
 public:
  Index degree = 0, elements = 0, members = 1;

  // Takes the buffers. Returns what is wrong with them, or null.
  const char* Bind(const ffi::AnyBuffer& scales, const ffi::AnyBuffer& weights,
                   const ffi::RemainingArgs& fields, const ffi::RemainingRets& results) {
    block_ = results.size();
    entries_ = block_ * (block_ + 1) / 2;
    if (block_ < 2 || block_ > kMaxBlock) return "there must be 2 or 3 results";
    tensors_ = static_cast<Index>(fields.size()) - entries_ - block_;
    const Index first = tensors_ % kTensorEntries == 1;
    tensors_ -= first;
    if (tensors_ != 0 && tensors_ != kTensorEntries) {
      return "there must be b (b + 1) / 2 nodal entries and b right-hand sides";
    }
    for (Index c = 0; c < block_; ++c) {
      auto result = results.get<ffi::AnyBuffer>(c);
      if (!result.has_value()) return "a result is not an array";
      if (const char* problem = c == 0 ? TakeSizes(**result) : nullptr) return problem;
      if (!Take(**result, {degree, elements}, results_[c]) || results_[c].members != members) {
        return "the results differ in shape or type";
      }
    }
    if (!Take(scales, {block_}, scales_)) return "scales has the wrong shape or type";
    if (!Take(weights, {degree * (degree + 1) / 2, elements + 1}, weights_)) {
      return "weights has the wrong shape or type";
    }
    if (first) {
      const auto ends = fields.get<ffi::AnyBuffer>(0);
      if (elements < 4 || !ends.has_value() || !Take(*ends, {kEndEntries}, ends_)) {
        return "a chain needs 3 elements and a link, and 16 numbers for its ends";
      }
    }
    for (Index i = 0; i < tensors_; ++i) {
      const auto entry = fields.get<ffi::AnyBuffer>(first + i);
      if (!entry.has_value() ||
          !Take(*entry, {degree * (degree + 1) / 2, elements + 1}, tensor_[i])) {
        return "a tensor entry has the wrong shape or type";
      }
    }
    for (Index i = 0; i < entries_ + block_; ++i) {
      const auto field = fields.get<ffi::AnyBuffer>(first + tensors_ + i);
      if (!field.has_value() || !Take(*field, {degree, elements}, fields_[i])) {
        return "a nodal entry or right-hand side has the wrong shape or type";
      }
    }
    return nullptr;
  }

  bool IsDouble() const { return type_ == ffi::F64; }

  template <class T>
  Ring<T> Member(Index member) const {
    Ring<T> ring = {};
    ring.elements = elements;
    ring.degree = static_cast<int>(degree);
    ring.block = static_cast<int>(block_);
    ring.scales = Start<T>(scales_, member);
    if (ends_.data) ring.ends = Start<T>(ends_, member);
    ring.weights = Start<T>(weights_, member) + 1;
    for (Index i = 0; i < tensors_; ++i) ring.tensor[i] = Start<T>(tensor_[i], member) + 1;
    for (Index i = 0; i < entries_; ++i) ring.nodal[i] = Start<T>(fields_[i], member);
    for (Index c = 0; c < block_; ++c) {
      ring.rhs[c] = Start<T>(fields_[entries_ + c], member);
      ring.solution[c] = Start<T>(results_[c], member);
    }
    return ring;
  }

 private:
  const char* TakeSizes(const ffi::AnyBuffer& result) {
    type_ = result.element_type();
    shape_ = result.dimensions();
    if (type_ != ffi::F32 && type_ != ffi::F64) return "the results must be float32 or float64";
    if (shape_.size() < 2) return "the results must have shape (..., degree, elements)";
    batch_rank_ = shape_.size() - 2;
    degree = shape_[batch_rank_], elements = shape_[batch_rank_ + 1];
    for (std::size_t axis = 0; axis < batch_rank_; ++axis) members *= shape_[axis];
    return degree < 1 || elements < 1 ? "the degree and element count must be positive" : nullptr;
  }

  bool Take(const ffi::AnyBuffer& buffer, std::initializer_list<Index> tail, Operand& to) const {
    to = {buffer.untyped_data(), buffer.dimensions(), 1, 1};
    if (buffer.element_type() != type_ || to.shape.size() != batch_rank_ + tail.size())
      return false;
    for (std::size_t axis = 0; axis < batch_rank_; ++axis) {
      if (to.shape[axis] != shape_[axis] && to.shape[axis] != 1) return false;
      to.members *= to.shape[axis];
    }
    for (Index size : tail) to.member_size *= size;
    return std::equal(tail.begin(), tail.end(), to.shape.begin() + batch_rank_);
  }

  template <class T>
  T* Start(const Operand& operand, Index member) const {
    Index own = operand.members == members ? member : 0;
    if (operand.members > 1 && operand.members < members) {
      own = BroadcastMember(member, operand.shape.begin(), shape_.begin(), batch_rank_);
    }
    return static_cast<T*>(operand.data) + own * operand.member_size;
  }

  ffi::DataType type_ = ffi::F64;
  ffi::AnyBuffer::Dimensions shape_;
  std::size_t batch_rank_ = 0;
  Index block_ = 0, entries_ = 0, tensors_ = 0;
  Operand ends_, tensor_[kTensorEntries];
  Operand scales_, weights_, fields_[kMaxBlock * (kMaxBlock + 3) / 2], results_[kMaxBlock];
};

template <class T>
bool SameMatrix(const Ring<T>& a, const Ring<T>& b) {
  return a.scales == b.scales && a.weights == b.weights && a.ends == b.ends &&
         std::equal(std::begin(a.tensor), std::end(a.tensor), b.tensor) &&
         std::equal(std::begin(a.nodal), std::end(a.nodal), b.nodal);
}

template <class T>
void SolveMembers(const Call& call, Index begin, Index end, void* pool) {
  const Host host = {Workspace, ForRanges, pool};
  Ring<T> previous = {}, ring = call.Member<T>(begin);
  for (Index member = begin; member < end; ++member) {
    const Ring<T> next = member + 1 < end ? call.Member<T>(member + 1) : Ring<T>{};
    ring.already_factored = SameMatrix(ring, previous);
    ring.shared_matrix = ring.already_factored || SameMatrix(ring, next);
    ring.ends ? SolveCut(ring, host) : BGN_DISPATCH(Solve, ring, host);
    previous = ring;
    ring = next;
  }
}

template <class T>
void SolveBatch(Call& call, ffi::ThreadPool& threads) {
  const bool large = call.members * call.degree * call.elements >= kNodesWorthThreads;
  void* pool = large ? &threads : nullptr;
  if (call.members == 1) return SolveMembers<T>(call, 0, 1, pool);
  const auto task = [](void* data, Index begin, Index end) {
    SolveMembers<T>(*static_cast<const Call*>(data), begin, end, nullptr);
  };
  if (call.members > 0) ForRanges(pool, call.members, task, &call);
}

ffi::Error RingSolve(ffi::ThreadPool threads, ffi::AnyBuffer scales, ffi::AnyBuffer weights,
                     ffi::RemainingArgs fields, ffi::RemainingRets results) {
  try {
    Call call;
    if (const char* problem = call.Bind(scales, weights, fields, results)) {
      return ffi::Error::InvalidArgument(std::string("bgn_ring_solve: ") + problem);
    }
    if (call.IsDouble()) {
      SolveBatch<double>(call, threads);
    } else {
      SolveBatch<float>(call, threads);
    }
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "bgn_ring_solve: out of memory");
  }
}

}  // namespace
}  // namespace bgn

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(BgnRingSolve, bgn::RingSolve,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .Arg<ffi::AnyBuffer>()
                                  .Arg<ffi::AnyBuffer>()
                                  .RemainingArgs()
                                  .RemainingRets());

extern "C" const char* BgnSourceDigest() { return BGN_SOURCE_DIGEST; }

extern "C" const char* BgnInstructionSet() {
  return bgn::kInstructionSetNames[bgn::ChosenInstructionSet()];
}

#pragma GCC visibility pop
