// Memory for the vector kernels, which must avoid the standard containers.
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

namespace otfs {
// Each extension defines it in baseline code.
[[noreturn]] void throw_out_of_memory();
}  // namespace otfs

namespace otfs::OTFS_ISA {
namespace {

template <class T> T* align(void* memory) {
    return reinterpret_cast<T*>((reinterpret_cast<uintptr_t>(memory) + 63) & ~uintptr_t(63));
}

// A zeroed array on a cache-line boundary.
template <class T> class Buffer {
public:
    explicit Buffer(ptrdiff_t count = 0) { reset(count); }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { free(memory_); }

    void reset(ptrdiff_t count) {
        free(memory_);
        memory_ = calloc(size_t(count) * sizeof(T) + 63, 1);
        if (!memory_) throw_out_of_memory();
        items_ = align<T>(memory_);
    }
    T* data() const { return items_; }
    T& operator[](ptrdiff_t i) const { return items_[i]; }

private:
    void* memory_ = nullptr;
    T* items_ = nullptr;
};

}  // namespace
}  // namespace otfs::OTFS_ISA
