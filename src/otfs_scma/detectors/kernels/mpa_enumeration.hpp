// Sums the joint weight of a cell's neighbours over all combinations of their codewords.
// The neighbours form two groups, each expanded to a flat list; lanes run along the inner list.
#pragma once

// Incoming log-weights are floored this far below their best, in bits.
constexpr float message_range = 58;

struct Neighbour {
    const float *re, *im, *log_weight;  // (A)
    float* marginal;                    // (A), written
};

class TermList {
public:
    static Index scratch_size(Index terms) { return 7 * (terms + 2 * lanes); }

    TermList(float* scratch, Index most_terms) : stride_(most_terms + 2 * lanes), scratch_(scratch) {
        mass = scratch + 6 * stride_;
    }

    // Lists scale * (the sum of the members' images) and the sum of their log-weights.
    void expand(const Neighbour* members, int count, Index alphabet, float scale) {
        float *from = scratch_, *to = scratch_ + 3 * stride_;
        for (int part = 0; part < 3; ++part) store(from + part * stride_, 0.0f);
        size = 1;
        for (int m = 0; m < count; ++m, size *= alphabet) {
            const float* const parts[3] = {members[m].re, members[m].im, members[m].log_weight};
            for (int part = 0; part < 3; ++part) {
                const float* source = from + part * stride_;
                float* target = to + part * stride_;
                const float factor = part < 2 ? scale : 1.0f;
                for (Index a = 0; a < alphabet; ++a)
                    for (Index i = 0; i < size; i += lanes)
                        store(target + a * size + i, load(source + i) + parts[part][a] * factor);
            }
            float* const filled = to;
            to = from, from = filled;
        }
        re = from, im = from + stride_, log_weight = from + 2 * stride_;
        if (size < lanes) store(log_weight, if_less(lane_numbers(), float(size), load(log_weight), -1e30f));
    }

    // Folds the masses, slowest digit first, into each member's marginal.
    void marginalise(const Neighbour* members, int count, Index alphabet) {
        Index block = size;
        for (int m = count - 1; m >= 0; --m) {
            block /= alphabet;
            for (Index a = 0; a < alphabet; ++a) {
                const float* part = mass + a * block;
                if (block < lanes) {
                    float total = 0;
                    for (Index i = 0; i < block; ++i) total += part[i];
                    for (Index i = 0; a && i < block; ++i) mass[i] += part[i];
                    members[m].marginal[a] = total;
                    continue;
                }
                Vec total = 0.0f;
                for (Index i = 0; i < block; i += lanes) {
                    const Vec values = load(part + i);
                    total += values;
                    if (a) store(mass + i, load(mass + i) + values);
                }
                members[m].marginal[a] = sum(total);
            }
        }
    }

    Index size = 1;
    float *re = nullptr, *im = nullptr, *log_weight = nullptr, *mass;

private:
    const Index stride_;
    float* const scratch_;
};

class Enumeration {
public:
    static int inner_count(int count, int bits) { return lesser(count, greater(8 / bits, (count + 1) / 2)); }
    static Index most_terms(int count, int bits) { return Index(1) << (bits * inner_count(count, bits)); }
    static Index scratch_size(int count, int bits) { return 2 * TermList::scratch_size(most_terms(count, bits)); }

    Enumeration(float* scratch, int most_members, int bits)
        : bits_(bits), inner_(scratch, most_terms(most_members, bits)),
          outer_(scratch + scratch_size(most_members, bits) / 2, most_terms(most_members, bits)) {}

    // Writes the members' marginals, on a common scale, given y = their sum + CN(0, variance).
    // Returns the posterior mean of |y - their sum|^2.
    float run(const Neighbour* members, int count, Index alphabet, Pair y, float variance) {
        const int split = inner_count(count, bits_);
        const float scale = sqrtf(log2_e / variance);
        y = {y.re * scale, y.im * scale};
        inner_.expand(members, split, alphabet, scale);
        outer_.expand(members + split, count - split, alphabet, scale);
        float total = accumulate<false>(y, 0);
        if (!(total > 1e12f)) total = accumulate<true>(y, largest_term(y));
        inner_.marginalise(members, split, alphabet);
        outer_.marginalise(members + split, count - split, alphabet);
        return misfit_ / total / (scale * scale);
    }

private:
    static constexpr float headroom = 80;

    Vec distance(Pair y, Index row, Index i) const {
        return norm({Vec(y.re - outer_.re[row]) - load(inner_.re + i), Vec(y.im - outer_.im[row]) - load(inner_.im + i)});
    }

    float largest_term(Pair y) const {
        Vec top = -1e38f;
        for (Index row = 0; row < outer_.size; ++row)
            for (Index i = 0; i < inner_.size; i += lanes)
                top = max(load(inner_.log_weight + i) - distance(y, row, i) + outer_.log_weight[row], top);
        float values[lanes], best = -1e38f;
        store(values, top);
        for (float value : values) best = greater(best, value);
        return best;
    }

    template <bool Recentred> float accumulate(Pair y, float top) {
        const float *const re = inner_.re, *const im = inner_.im, *const log_weight = inner_.log_weight;
        float* const mass = inner_.mass;
        const Index size = inner_.size;
        for (Index i = 0; i < size; i += lanes) store(mass + i, 0.0f);
        Vec misfit = 0.0f;
        float total = 0;
        for (Index row = 0; row < outer_.size; ++row) {
            outer_.mass[row] = 0;
            // Rows in which two members are at their floor cannot show in any message.
            if (!Recentred && outer_.log_weight[row] < -1.6f * message_range) continue;
            const Complex rest = {y.re - outer_.re[row], y.im - outer_.im[row]};
            const Vec row_weight = outer_.log_weight[row], lift = row_weight + headroom;
            Vec row_mass = 0.0f;
            for (Index i = 0; i < size; i += lanes) {
                const Vec squared = norm(rest - Complex{load(re + i), load(im + i)});
                const Vec level = load(log_weight + i) - squared;
                // Far from every term, rounding alone could push the best one out of range.
                const Vec term = power_of_two(Recentred ? min(level + row_weight - top, 0.0f) + headroom : level + lift);
                store(mass + i, load(mass + i) + term);
                row_mass += term;
                misfit = mul_add(term, squared, misfit);
            }
            total += outer_.mass[row] = sum(row_mass);
        }
        misfit_ = sum(misfit);
        return total;
    }

    const int bits_;
    TermList inner_, outer_;
    float misfit_ = 0;
};
