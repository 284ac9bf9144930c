// Stand-ins for the parts of the standard library that kernels.cpp must avoid.
#pragma once

constexpr float log2_e = 1.44269504f;
constexpr double two_pi = 6.283185307179586;

template <class T> T lesser(T a, T b) { return a < b ? a : b; }
template <class T> T greater(T a, T b) { return a > b ? a : b; }
template <class T> T bounded(T value, T limit) { return lesser(greater(value, -limit), limit); }
inline Index whole_vectors(Index count) { return (count + lanes - 1) / lanes; }
inline int wrapped(double shift, int size) { return int((Index(shift) % size + size) % size); }

template <class T> T* align(void* memory) {
    return reinterpret_cast<T*>((reinterpret_cast<uintptr_t>(memory) + 63) & ~uintptr_t(63));
}

// A zeroed array on a cache-line boundary.
template <class T> class Buffer {
public:
    explicit Buffer(Index count = 0) { reset(count); }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { free(memory_); }

    void reset(Index count) {
        free(memory_);
        memory_ = calloc(size_t(count) * sizeof(T) + 63, 1);
        if (!memory_) throw_out_of_memory();
        items_ = align<T>(memory_);
    }
    T* data() const { return items_; }
    T& operator[](Index i) const { return items_[i]; }

private:
    void* memory_ = nullptr;
    T* items_ = nullptr;
};

// An equal, separate slice of one buffer for each worker thread.
template <class T> class Scratch {
public:
    void reset(const Runner& runner, Index count) {
        stride_ = count + Index(128 / sizeof(T));
        items_.reset(stride_ * worker_count(runner));
    }
    T* of(int worker) const { return items_.data() + worker * stride_; }

private:
    Buffer<T> items_;
    Index stride_ = 0;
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

inline float received(const Link& link, Index part) {
    return float(bounded(link.y[part] * link.y_scale, 1e8));
}

// A path's gain for each column of the sent grid, and the phases that an echo picks up on wrapping.
class PathGains {
public:
    PathGains(const Book& book, const Link& link)
        : stride_(link.columns + lanes),
          re_(link.first_path[book.users] * stride_),
          im_(link.first_path[book.users] * stride_),
          wrap_(link.first_path[book.users]),
          twist_re_(link.rows + lanes),
          twist_im_(link.rows + lanes) {
        for (Index p = 0; p < link.first_path[book.users]; ++p) {
            const double angle = two_pi * link.dopplers[p] * link.ramp;
            const double step_re = cos(angle), step_im = sin(angle);
            double re = link.gains[2 * p], im = link.gains[2 * p + 1];
            for (int column = 0; column < link.columns; ++column) {
                re_[p * stride_ + column] = float(re);
                im_[p * stride_ + column] = float(im);
                const double next = re * step_re - im * step_im;
                im = re * step_im + im * step_re;
                re = next;
            }
            if (link.wrap != wrap_zero)
                wrap_[p] = turn(-link.dopplers[p] * link.ramp * link.columns);
        }
        for (int row = 0; row < link.rows; ++row) {
            const Pair twist = turn(link.wrap == wrap_frame ? -double(row) / link.rows : 0.0);
            twist_re_[row] = twist.re;
            twist_im_[row] = twist.im;
        }
    }
    Pair at(Index path, int column) const {
        return {re_[path * stride_ + column], im_[path * stride_ + column]};
    }
    Complex along(Index path, int column) const {
        return {load(&re_[path * stride_ + column]), load(&im_[path * stride_ + column])};
    }
    Pair wrap(Index path) const { return wrap_[path]; }
    Pair wrap(Index path, int row) const {
        return times(wrap_[path], {twist_re_[row], twist_im_[row]});
    }
    Complex wrap_down(Index path, int row) const {
        return Complex(wrap_[path]) * Complex{load(&twist_re_[row]), load(&twist_im_[row])};
    }

private:
    Index stride_;
    Buffer<float> re_, im_;
    Buffer<Pair> wrap_;
    Buffer<float> twist_re_, twist_im_;
};
