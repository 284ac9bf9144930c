// Layered decoding (Hocevar, SiPS 2004), one check per lane. A check combines its four least
// reliable bits exactly and ignores the others: the lambda-min rule of Guilloud, Boutillon and
// Danger (2003). All instruction sets give the same bytes.
#pragma once

#include <string.h>

#include "api.hpp"
#include "bytes.hpp"

namespace otfs::codes::OTFS_ISA {
namespace {

// Two checks can overrule any received LLR. A bit with a single check must yield to that one, or
// its check could never be met.
constexpr int largest_message = 45, largest_input = 2 * largest_message - 6;
constexpr int largest_lone_input = largest_message - 3;
constexpr int core_rows = 4;

// ln(1 + e^-x) in thirds of a step. It turns the smaller of two magnitudes into their box-plus.
constexpr int8_t jacobian[16] = {12, 11, 10, 9, 7, 6, 6, 5, 4, 4, 3, 3, 2, 2, 2, 1};
constexpr int8_t thirds[16] = {0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5};

inline Bytes box_plus(Bytes a, Bytes b) {
    const Bytes low = smaller(a, b), high = larger(a, b), end = all(15);
    const Bytes loss = difference(look_up(jacobian, smaller(difference(high, low), end)),
                                  look_up(jacobian, smaller(sum(low, high), end)));
    return difference(low, look_up(thirds, loss));
}

// What a vector of checks knows of its bits.
struct Checks {
    Bytes signs = all(0), first = all(127), second = all(127), third = all(127), fourth = all(127);

    void add(Bytes llr) {
        const Bytes size = magnitude(llr);
        signs = either(signs, llr);
        fourth = smaller(fourth, larger(third, size));
        third = smaller(third, larger(second, size));
        second = smaller(second, larger(first, size));
        first = smaller(first, size);
    }
};

class Replies {
public:
    Replies() = default;
    explicit Replies(const Checks& checks)
        : signs_(checks.signs), first_(checks.first), second_(checks.second) {
        const Bytes limit = all(largest_message), far = box_plus(checks.third, checks.fourth);
        const Bytes rest = box_plus(second_, far);
        to_first_ = smaller(rest, limit);
        to_second_ = smaller(box_plus(first_, far), limit);
        to_others_ = smaller(box_plus(first_, rest), limit);
    }

    Bytes to(Bytes llr) const {
        const Bytes size = magnitude(llr);
        return with_sign(
            if_equal(size, first_, to_first_, if_equal(size, second_, to_second_, to_others_)),
            either(signs_, llr));
    }

private:
    Bytes signs_, first_, second_, to_first_, to_second_, to_others_;
};

template <class T> T clamped(T value, T limit) {
    value = value < limit ? value : limit;
    return value > -limit ? value : T(-limit);
}

class Decoder {
public:
    Decoder(const Code& code, const Decoding& job, Scratch& scratch)
        : code_(code),
          graph_(code.checks),
          job_(job),
          scratch_(scratch),
          size_(graph_.lifting),
          padded_((size_ + widest_vector - 1) / widest_vector * widest_vector),
          messages_(job.messages ? job.messages : scratch.messages) {}

    Outcome run() {
        if (has_nan()) return {0, -1};
        undo_rate_matching();
        job_.messages ? add_old_messages() : start_afresh();
        Outcome outcome = {0, false};
        while (outcome.iterations < job_.iterations && !outcome.is_codeword) {
            for (int row = 0; row < graph_.rows; ++row) update(row);
            if (++outcome.iterations == job_.iterations || job_.stop_early)
                outcome.is_codeword = meets_all_checks() && !has_erasure();
        }
        write_results();
        return outcome;
    }

private:
    bool has_nan() const {
        int64_t found = 0;
        for (Index i = 0, n = code_.n; i < n; ++i) found |= job_.llr[i] != job_.llr[i];
        return found;
    }

    template <int Stride> void add_run(const Run& run, Index stride) {
        const double* const from = job_.llr + run.sent;
        int16_t* const to = scratch_.sums + run.mother;
        for (Index i = 0, length = run.length; i < length; ++i) {
            const double steps =
                clamped(from[i * (Stride ? Stride : stride)] * steps_per_unit, 127.0);
            to[i] = clamped<int16_t>(int16_t(to[i] + int(steps + 128.5) - 128), 16000);
        }
    }

    void undo_rate_matching() {
        int16_t* const sums = scratch_.sums;
        int8_t* const channel = scratch_.channel;
        const Index fillers_end = code_.information_columns * size_, end = code_.columns * size_;
        const Index core_end = fillers_end + core_rows * size_;
        memset(sums, 0, size_t(end) * sizeof *sums);
        for (Index r = 0; r < code_.n_runs; ++r) {
            const Run& run = code_.runs[r];
            code_.stride == 1   ? add_run<1>(run, 1)
            : code_.stride == 2 ? add_run<2>(run, 2)
                                : add_run<0>(run, code_.stride);
        }
        for (Index i = 0; i < end && i < core_end; ++i)
            channel[i] = int8_t(clamped<int16_t>(sums[i], largest_input));
        for (Index i = core_end; i < end; ++i)
            channel[i] = int8_t(clamped<int16_t>(sums[i], largest_lone_input));
        memset(channel + code_.k, 127, size_t(fillers_end - code_.k));
    }

    void start_afresh() {
        memset(messages_, 0, size_t(graph_.first_edge[graph_.rows] * padded_));
        for (int column = 0; column < code_.columns; ++column) {
            int8_t* const posteriors = scratch_.posteriors[column];
            for (int t = 0; t < size_; t += lanes)
                store(posteriors + t, load(scratch_.channel + column * size_ + t));
            repeat_start(posteriors, size_);
        }
    }

    void add_old_messages() {
        int16_t* const sums = scratch_.sums;
        const int size = size_;
        for (Index i = 0, end = code_.columns * size; i < end; ++i) sums[i] = scratch_.channel[i];
        for (int edge = 0; edge < graph_.first_edge[graph_.rows]; ++edge) {
            int16_t* const column = sums + graph_.columns[edge] * size;
            const int8_t* const messages = messages_ + edge * padded_;
            const int shift = graph_.shifts[edge], rest = size - shift;
            for (int t = 0; t < rest; ++t) column[t + shift] += messages[t];
            for (int t = 0; t < shift; ++t) column[t] += messages[t + rest];
        }
        for (int column = 0; column < code_.columns; ++column) {
            int8_t* const posteriors = scratch_.posteriors[column];
            for (int t = 0; t < size; ++t)
                posteriors[t] = int8_t(clamped<int16_t>(sums[column * size + t], 127));
            repeat_start(posteriors, size);
        }
    }

    // A column stays turned as its last check left it, so that all stores are aligned.
    int offset(int edge) const {
        const int ahead = graph_.shifts[edge] - turns_[graph_.columns[edge]];
        return ahead < 0 ? ahead + size_ : ahead;
    }

    void update(int row) {
        const int first = graph_.first_edge[row], degree = graph_.first_edge[row + 1] - first;
        const int size = size_, padded = padded_;
        int8_t* const messages = messages_ + first * padded;
        auto* const to_checks = scratch_.to_checks;
        int8_t* columns[largest_degree];
        int offsets[largest_degree];
        for (int i = 0; i < degree; ++i) {
            columns[i] = scratch_.posteriors[graph_.columns[first + i]];
            offsets[i] = offset(first + i);
            turns_[graph_.columns[first + i]] = graph_.shifts[first + i];
        }
        Replies replies[largest_lifting / lanes];
        for (int t = 0; t < size; t += lanes) {
            Checks checks;
            for (int i = 0; i < degree; ++i) {
                const Bytes llr = difference(load_cyclic(columns[i], t + offsets[i], size),
                                             load(messages + i * padded + t));
                store(to_checks[i] + t, llr);
                checks.add(llr);
            }
            replies[t / lanes] = Replies(checks);
        }
        for (int t = 0; t < size; t += lanes) {
            const Replies reply = replies[t / lanes];
            for (int i = 0; i < degree; ++i) {
                const Bytes llr = load(to_checks[i] + t), posterior = sum(llr, reply.to(llr));
                store(columns[i] + t, posterior);
                // Only what saturation let through may be taken out again, or errors would grow.
                store(messages + i * padded + t, difference(posterior, llr));
            }
        }
        for (int i = 0; i < degree; ++i) repeat_start(columns[i], size);
    }

    bool meets_all_checks() const {
        for (int row = 0; row < graph_.rows; ++row)
            for (int t = 0; t < size_; t += lanes) {
                Bytes signs = all(0);
                for (int edge = graph_.first_edge[row]; edge < graph_.first_edge[row + 1]; ++edge)
                    signs = either(signs, load_cyclic(scratch_.posteriors[graph_.columns[edge]],
                                                      t + offset(edge), size_));
                const int idle = size_ - t < 64 ? 64 - (size_ - t) : 0;
                if (negative_lanes(signs) << idle) return false;
            }
        return true;
    }

    // Without any information all bits are 0, which would meet all checks.
    bool has_erasure() const {
        for (int column = 0; column < code_.information_columns; ++column)
            if (memchr(scratch_.posteriors[column], 0, size_t(size_))) return true;
        return false;
    }

    void write_results() const {
        int8_t* const gained = job_.gained;
        int8_t* const bits = job_.bits;
        for (int column = 0; column < code_.columns; ++column) {
            const int turn = turns_[column];
            memcpy(gained + column * size_ + turn, scratch_.posteriors[column],
                   size_t(size_ - turn));
            memcpy(gained + column * size_, scratch_.posteriors[column] + size_ - turn,
                   size_t(turn));
        }
        for (Index i = 0, k = code_.k; i < k; ++i) bits[i] = gained[i] < 0;
        const int8_t* const channel = scratch_.channel;
        const Index end = code_.columns * size_;
        Index i = 0;
        for (; i + lanes <= end; i += lanes)
            store(gained + i, difference(load(gained + i), load(channel + i)));
        for (; i < end; ++i) {
            const int change = gained[i] - channel[i];
            gained[i] = int8_t(change < -128 ? -128 : change > 127 ? 127 : change);
        }
    }

    const Code& code_;
    const Graph graph_;
    const Decoding job_;
    Scratch& scratch_;
    const int size_, padded_;
    int8_t* const messages_;
    int turns_[most_columns] = {};
};

Outcome decode(const Code& code, const Decoding& job, Scratch& scratch) {
    return Decoder(code, job, scratch).run();
}

}  // namespace
}  // namespace otfs::codes::OTFS_ISA
