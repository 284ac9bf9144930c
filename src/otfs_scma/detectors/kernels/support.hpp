// Stand-ins for the parts of the standard library that kernels.cpp must avoid.
#pragma once

#include <math.h>

#include "_native/buffer.hpp"
#include "api.hpp"
#include "simd.hpp"

namespace otfs::OTFS_ISA {
namespace {

constexpr float log2_e = 1.44269504f;
constexpr double two_pi = 6.283185307179586;

template <class T> T lesser(T a, T b) { return a < b ? a : b; }
template <class T> T greater(T a, T b) { return a > b ? a : b; }
template <class T> T bounded(T value, T limit) { return lesser(greater(value, -limit), limit); }
inline Index whole_vectors(Index count) { return (count + lanes - 1) / lanes; }
inline int wrapped(double shift, int size) { return int((Index(shift) % size + size) % size); }

// How far ahead a kernel may prefetch from an array that it was allocated.
constexpr Index prefetch_bytes = 4096;

template <class T> T* allocate(const Allocator& allocator, Index count) {
    float* const memory = allocator.allocate(
        allocator.owner, count * Index(sizeof(T) / sizeof(float)) + prefetch_bytes);
    if (!memory) throw_out_of_memory();
    return align<T>(memory);
}

// Room for some values: in the object if their number is a constant above 0, and else in scratch.
// The compiler can keep the former in registers, and knows that no other store reaches them.
template <class T, int Count> struct Room {
    Room(T*&, Index) {}
    operator T*() { return items; }
    operator const T*() const { return items; }
    T items[Count];
};
template <class T> struct Room<T, 0> {
    Room(T*& scratch, Index count) : items(scratch) { scratch += count; }
    operator T*() const { return items; }
    T* const items;
};

// An equal, separate slice of one buffer for each worker thread.
template <class T> class Scratch {
public:
    Scratch() = default;
    Scratch(const Runner& runner, Index count) { reset(runner, count); }
    void reset(const Runner& runner, Index count) {
        stride_ = count + Index(128 / sizeof(T));
        items_.reset(stride_ * worker_count(runner));
    }
    T* of(int worker) const { return items_.data() + worker * stride_; }

private:
    Buffer<T> items_;
    Index stride_ = 0;
};

// One object for each worker thread, all made from the same arguments.
template <class T> class PerWorker {
public:
    template <class... Arguments>
    PerWorker(const Runner& runner, const Arguments&... arguments)
        : PerWorker(worker_count(runner)) {
        for (int worker = 0; worker < count_; ++worker) items_[worker] = new T(arguments...);
    }
    ~PerWorker() {
        for (int worker = 0; worker < count_; ++worker) delete items_[worker];
    }
    T& of(int worker) const { return *items_[worker]; }

private:
    // Once this has returned, the destructor runs even if an object fails to be made.
    explicit PerWorker(int count) : count_(count), items_(count) {}
    const int count_;
    Buffer<T*> items_;
};

template <class Body> void parallel_for(Runner& runner, Index n_tasks, Body body) {
    Task call = [](void* context, Index task, int worker) {
        (*static_cast<Body*>(context))(task, worker);
    };
    run_tasks(runner, n_tasks, call, &body);
}

struct Pair {
    float re, im;
    operator Complex() const { return {re, im}; }
};
inline Pair times(Pair a, Pair b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
inline Pair turn(double cycles) {
    return {float(cos(two_pi * cycles)), float(sin(two_pi * cycles))};
}

inline Pair codeword(const Book& book, int user, int index, int resource) {
    const float* value =
        book.codewords + 2 * ((Index(user) * book.alphabet + index) * book.resources + resource);
    return {value[0], value[1]};
}

// The edges of the codebook's factor graph, listed by user.
struct Entries {
    explicit Entries(const Book& book)
        : first(book.users + 1), resource(Index(book.users) * book.resources) {
        for (int j = 0; j < book.users; ++j) {
            first[j + 1] = first[j];
            for (int k = 0; k < book.resources; ++k)
                if (book.occupied[j * book.resources + k]) resource[first[j + 1]++] = k;
        }
    }
    int count(int user) const { return first[user + 1] - first[user]; }
    Buffer<int> first, resource;
};

// Adds lower triangles that lie `stride` apart, over them and their lanes, into a symmetric matrix.
inline void add_triangles(const Vec* triangles, Index count, Index stride, Index size,
                          double* out) {
    for (Index e = 0; e < size; ++e)
        for (Index f = 0; f <= e; ++f) {
            double total = 0;
            for (Index i = 0; i < count; ++i) total += sum(triangles[i * stride + e * size + f]);
            out[e * size + f] = out[f * size + e] = total;
        }
}

}  // namespace
}  // namespace otfs::OTFS_ISA
