// SIMD packets, and small matrices whose entries are packets: one matrix per lane.
#pragma once

#include <type_traits>
#include <utility>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "ring.h"

#ifdef BGN_NO_INLINE  // for sanitizer builds, which otherwise take minutes
#define BGN_INLINE inline
#define BGN_INLINE_LAMBDA
#else
#define BGN_INLINE inline __attribute__((always_inline))
#define BGN_INLINE_LAMBDA __attribute__((always_inline))
#endif
#define BGN_EACH(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); ++i)

namespace bgn::BGN_ISA {

template <class T>
struct Simd {
  typedef T Packet __attribute__((vector_size(BGN_VECTOR_BYTES)));
  static constexpr int kLanes = BGN_VECTOR_BYTES / sizeof(T);

  static BGN_INLINE Index Packets(Index count) { return (count + kLanes - 1) / kLanes; }

  static BGN_INLINE Packet Load(const T* from) {
    Packet packet;
    __builtin_memcpy(&packet, from, sizeof packet);
    return packet;
  }

  static BGN_INLINE void Store(T* to, Packet packet) {
    __builtin_memcpy(to, &packet, sizeof packet);
  }

  static BGN_INLINE Packet LaneNumbers() {
    Packet numbers = {};
    BGN_EACH(lane, kLanes) numbers[lane] = lane;
    return numbers;
  }

  static BGN_INLINE Packet Abs(Packet a) { return a < 0 ? -a : a; }
  static BGN_INLINE Packet Max(Packet a, Packet b) { return b > a ? b : a; }

  static BGN_INLINE T Max(Packet a) {
    T largest = a[0];
    BGN_EACH(i, kLanes) largest = a[i] > largest ? a[i] : largest;
    return largest;
  }

  // Of a packet, or of a mask, in which true is −1.
  template <class Values>
  static BGN_INLINE auto Sum(Values a) {
    auto sum = a[0];
    BGN_EACH(i, kLanes - 1) sum += a[i + 1];
    return sum;
  }

  static BGN_INLINE Packet Sqrt(Packet a) {
    constexpr bool kDouble = sizeof(T) == 8;
#if defined(__x86_64__) && BGN_VECTOR_BYTES == 64
    // The unmasked forms make GCC 12 warn of an uninitialised value.
    if constexpr (kDouble) return _mm512_maskz_sqrt_pd(-1, a);
    if constexpr (!kDouble) return _mm512_maskz_sqrt_ps(-1, a);
#elif defined(__x86_64__) && BGN_VECTOR_BYTES == 32
    if constexpr (kDouble) return _mm256_sqrt_pd(a);
    if constexpr (!kDouble) return _mm256_sqrt_ps(a);
#elif defined(__x86_64__)
    if constexpr (kDouble) return _mm_sqrt_pd(a);
    if constexpr (!kDouble) return _mm_sqrt_ps(a);
#else
    BGN_EACH(i, kLanes) a[i] = kDouble ? __builtin_sqrt(a[i]) : __builtin_sqrtf(a[i]);
    return a;
#endif
  }

  // The even (kParity 0) or odd (1) lanes of a followed by b.
  template <int kParity>
  static BGN_INLINE Packet Unzip(Packet a, Packet b) {
    return Shuffle<Strided<2, 4, kParity>>(a, b, Lanes());
  }

  // The first (kHalf 0) or second (1) half of a0 b0 a1 b1 ...
  template <int kHalf>
  static BGN_INLINE Packet Zip(Packet a, Packet b) {
    return Shuffle<Strided<kLanes, 1, kHalf * kLanes / 2>>(a, b, Lanes());
  }

  // Lane i gets lane i + kBy, round the packet.
  template <int kBy>
  static BGN_INLINE Packet Rotate(Packet a) {
    return Shuffle<Strided<1, 2, kBy>>(a, a, Lanes());
  }

  // Each stage swaps the two off-diagonal blocks of each square of twice its width.
  template <int kWidth = 1>
  static BGN_INLINE void Transpose(Packet (&rows)[kLanes]) {
    BGN_EACH(i, kLanes) {
      if (i & kWidth) continue;
      const Packet a = rows[i], b = rows[i + kWidth];
      rows[i] = Shuffle<Swapped<kWidth, 0>>(a, b, Lanes());
      rows[i + kWidth] = Shuffle<Swapped<kWidth, kWidth>>(a, b, Lanes());
    }
    if constexpr (2 * kWidth < kLanes) Transpose<2 * kWidth>(rows);
  }

 private:
  using Lanes = std::make_integer_sequence<int, kLanes>;

  // Each says from where, in a followed by b, a lane is taken.
  template <int kPerOdd, int kPerPair, int kStart>
  struct Strided {
    static constexpr int From(int lane) {
      return kStart + lane % 2 * kPerOdd + lane / 2 * kPerPair;
    }
  };

  template <int kWidth, int kStart>
  struct Swapped {
    static constexpr int From(int lane) {
      return kStart + lane + (lane & kWidth ? kLanes - kWidth : 0);
    }
  };

  template <class Order, int... kLane>
  static BGN_INLINE Packet Shuffle(Packet a, Packet b, std::integer_sequence<int, kLane...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, Order::From(kLane)...);
#else
    using Mask = decltype(a < b);
    return __builtin_shuffle(a, b, Mask{std::integral_constant<int, Order::From(kLane)>::value...});
#endif
  }
};

template <class T, int R, int C>
struct Matrix {
  using Packet = typename Simd<T>::Packet;
  Packet at[R][C];

  // Copies go entry by entry: GCC turns the default ones into block moves through the stack.
  Matrix() = default;
  BGN_INLINE Matrix(const Matrix& other) { *this = other; }
  BGN_INLINE Matrix& operator=(const Matrix& other) {
    BGN_EACH(i, R)
      BGN_EACH(j, C) at[i][j] = other.at[i][j];
    return *this;
  }

  static BGN_INLINE Matrix Zero() {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = Packet{};
    return result;
  }

  static BGN_INLINE Matrix Broadcast(const T* entries) {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = entries[i * C + j] - Packet{};
    return result;
  }

  static BGN_INLINE Matrix Diagonal(const Matrix<T, R, 1>& diagonal) {
    Matrix result = Zero();
    BGN_EACH(i, R) result.at[i][i] = diagonal.at[i][0];
    return result;
  }

  // An upper triangle is listed row by row.
  static constexpr int kUpperEntries = R * (R + 1) / 2;
  static constexpr int UpperIndex(int i, int j) {
    return i <= j ? i * R - i * (i + 1) / 2 + j : j * R - j * (j + 1) / 2 + i;
  }

  static BGN_INLINE Matrix Symmetric(const Matrix<T, kUpperEntries, 1>& upper) {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, R) result.at[i][j] = upper.at[UpperIndex(i, j)][0];
    return result;
  }

  BGN_INLINE Matrix<T, kUpperEntries, 1> UpperTriangle() const {
    Matrix<T, kUpperEntries, 1> upper;
    BGN_EACH(i, R)
      BGN_EACH(j, R)
        if (i <= j) upper.at[UpperIndex(i, j)][0] = at[i][j];
    return upper;
  }

  BGN_INLINE Matrix AddDiagonal(const Matrix<T, R, 1>& diagonal) const {
    Matrix result = *this;
    BGN_EACH(i, R) result.at[i][i] += diagonal.at[i][0];
    return result;
  }

  BGN_INLINE Matrix<T, C, R> Transposed() const {
    Matrix<T, C, R> result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[j][i] = at[i][j];
    return result;
  }

  BGN_INLINE Matrix operator+(const Matrix& other) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = at[i][j] + other.at[i][j];
    return result;
  }

  BGN_INLINE Matrix operator-(const Matrix& other) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = at[i][j] - other.at[i][j];
    return result;
  }

  template <class Factor>
  BGN_INLINE Matrix Scaled(Factor factor) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = factor * at[i][j];
    return result;
  }

  // With the entries of `other` in the lanes where the mask is false.
  template <class Mask>
  BGN_INLINE Matrix Where(Mask mask, const Matrix& other) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = mask ? at[i][j] : other.at[i][j];
    return result;
  }

  BGN_INLINE Matrix ScaleRows(const Matrix<T, R, 1>& factors) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = factors.at[i][0] * at[i][j];
    return result;
  }

  template <int K>
  BGN_INLINE Matrix<T, R, K> operator*(const Matrix<T, C, K>& other) const {
    Matrix<T, R, K> result;
    BGN_EACH(i, R)
      BGN_EACH(j, K) {
        Packet sum = at[i][0] * other.at[0][j];
        BGN_EACH(l, C - 1) sum += at[i][l + 1] * other.at[l + 1][j];
        result.at[i][j] = sum;
      }
    return result;
  }

  // This plus a b, by fused multiply-adds alone.
  template <int K>
  BGN_INLINE Matrix PlusProduct(const Matrix<T, R, K>& a, const Matrix<T, K, C>& b) const {
    Matrix result = *this;
    BGN_EACH(i, R)
      BGN_EACH(j, C)
        BGN_EACH(l, K) result.at[i][j] += a.at[i][l] * b.at[l][j];
    return result;
  }

  template <int kParity>
  BGN_INLINE Matrix Unzip(const Matrix& next) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) {
        result.at[i][j] = Simd<T>::template Unzip<kParity>(at[i][j], next.at[i][j]);
      }
    return result;
  }

  template <int kHalf>
  BGN_INLINE Matrix Zip(const Matrix& other) const {
    Matrix result;
    BGN_EACH(i, R)
      BGN_EACH(j, C) result.at[i][j] = Simd<T>::template Zip<kHalf>(at[i][j], other.at[i][j]);
    return result;
  }

  void CopyLane(Index lane, const Matrix& from) {
    BGN_EACH(i, R)
      BGN_EACH(j, C) at[i][j][lane] = from.at[i][j][lane];
  }
};

// These read the upper triangle only. Cofactors need no pivoting, which lanes can't do.
template <class T>
BGN_INLINE Matrix<T, 2, 2> SymmetricAdjugate(const Matrix<T, 2, 2>& m) {
  Matrix<T, 2, 2> own;
  own.at[0][0] = m.at[1][1], own.at[1][1] = m.at[0][0];
  own.at[0][1] = own.at[1][0] = -m.at[0][1];
  return own;
}

template <class T>
BGN_INLINE Matrix<T, 3, 3> SymmetricAdjugate(const Matrix<T, 3, 3>& m) {
  const auto a = m.at[0][0], b = m.at[0][1], c = m.at[0][2];
  const auto d = m.at[1][1], e = m.at[1][2], f = m.at[2][2];
  Matrix<T, 3, 3> own;
  own.at[0][0] = d * f - e * e;
  own.at[0][1] = own.at[1][0] = c * e - b * f;
  own.at[0][2] = own.at[2][0] = b * e - c * d;
  own.at[1][1] = a * f - c * c, own.at[2][2] = a * d - b * b;
  own.at[1][2] = own.at[2][1] = b * c - a * e;
  return own;
}

// Times a factor.
template <class T, int B, class Factor = T>
BGN_INLINE Matrix<T, B, B> SymmetricInverse(const Matrix<T, B, B>& m, Factor factor = 1) {
  const Matrix<T, B, B> adjugate = SymmetricAdjugate(m);
  auto determinant = m.at[0][0] * adjugate.at[0][0];
  BGN_EACH(i, B - 1) determinant += m.at[0][i + 1] * adjugate.at[0][i + 1];
  return adjugate.Scaled(factor / determinant);
}

// Hands out consecutive arrays from one allocation. With a null base it only measures.
class Arena {
 public:
  explicit Arena(void* base = nullptr) : base_(static_cast<char*>(base)) {}

  template <class Item>
  Item* Take(Index count) {
    Item* items = base_ ? reinterpret_cast<Item*>(base_ + used_) : nullptr;
    used_ += (count * sizeof(Item) + 63) / 64 * 64;
    return items;
  }

  std::size_t used() const { return used_; }

 private:
  char* base_;
  std::size_t used_ = 0;
};

// What a Layout(arena, sizes...) takes from its arena.
template <class Layout, class... Sizes>
std::size_t Bytes(const Sizes&... sizes) {
  Arena arena;
  Layout{arena, sizes...};
  return arena.used();
}

}  // namespace bgn::BGN_ISA
