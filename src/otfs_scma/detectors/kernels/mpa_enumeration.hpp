// Sums the joint weight of a cell's neighbours over all combinations of their codewords.
// The neighbours form two groups, each expanded to a flat list; lanes run along the inner list.
#pragma once

// Incoming log-weights are floored this far below their best, in bits.
constexpr float message_range = 58;

struct Neighbour {
    const float *re, *im, *log_weight;  // (A)
    float* marginal;                    // (A), written
};

// Fixed > 0 is the alphabet size as a constant.
template <int Fixed> class TermList {
public:
    static Index scratch_size(Index terms) { return 4 * (whole_vectors(terms) * lanes + lanes); }

    TermList(float* scratch, Index most_terms)
        : stride_(whole_vectors(most_terms) * lanes + lanes),
          scratch_(scratch),
          re(scratch),
          im(re + stride_),
          log_weight(im + stride_),
          mass(log_weight + stride_) {}

    // Lists scale * (the sum of the members' images) and the sum of their log-weights.
    void expand(const Neighbour* members, int count, Index alphabet, float scale) {
        for (int part = 0; part < 3; ++part) {
            float* const list = scratch_ + part * stride_;
            const float factor = part < 2 ? scale : 1.0f;
            auto values = [&](int m) {
                return part == 0   ? members[m].re
                       : part == 1 ? members[m].im
                                   : members[m].log_weight;
            };
            // The first vector is put together in registers where the instruction set allows it.
            int m = Fixed == 4 && count >= quad_digits ? quad_digits : 0;
            size = Index(1) << (2 * m);
            store(list, m ? sum_of_quads(values(0), values(m - 1)) * factor : 0.0f);
            for (; m < count; ++m, size *= alphabet) {
                const float* const steps = values(m);
                for (Index a = alphabet - 1; size >= lanes && a >= 0; --a)
                    for (Index i = 0; i < size; i += lanes)
                        store(list + a * size + i, load(list + i) + steps[a] * factor);
                const Vec head = load(list);
                for (Index a = 0; size < lanes && a < alphabet; ++a)
                    store(list + a * size, head + steps[a] * factor);
            }
        }
        if (size < lanes)
            store(log_weight, if_less(lane_numbers(), float(size), load(log_weight), -1e30f));
    }

    // Folds the masses, slowest digit first, into each member's marginal.
    void marginalise(const Neighbour* members, int count, Index alphabet) const {
        Index block = size;
        for (int m = count - 1; m >= 0; --m) {
            block /= alphabet;
            float* const marginal = members[m].marginal;
            if (block >= lanes)
                fold<Whole>(block, alphabet, marginal);
            else if (block >= Quad::width)
                fold<Quad>(block, alphabet, marginal);
            else if (block > 1)
                fold<Single>(block, alphabet, marginal);
            else
                for (Index a = 0; a < alphabet; ++a) marginal[a] = mass[a];
        }
    }

private:
    template <class Part> void fold(Index block, Index alphabet, float* marginal) const {
        float* const masses = mass;
        for (Index a = 0; a < alphabet; ++a) {
            typename Part::Values total = Part::load(masses + a * block);
            for (Index i = Part::width; i < block; i += Part::width)
                total += Part::load(masses + a * block + i);
            marginal[a] = first(Part::total(total));
        }
        for (Index i = 0; i < block; i += Part::width) {
            typename Part::Values total = Part::load(masses + i);
            for (Index a = 1; a < alphabet; ++a) total += Part::load(masses + a * block + i);
            Part::store(masses + i, total);
        }
    }

    const Index stride_;
    float* const scratch_;

public:
    Index size = 1;
    float *const re, *const im, *const log_weight, *const mass;
};

template <int Fixed> class Enumeration {
public:
    static int inner_count(int count, int bits) {
        return lesser(count, greater(8 / bits, (count + 1) / 2));
    }
    static Index most_terms(int count, int bits) {
        return Index(1) << (bits * inner_count(count, bits));
    }
    static Index scratch_size(int count, int bits) {
        return 2 * TermList<Fixed>::scratch_size(most_terms(count, bits));
    }

    Enumeration(float* scratch, int most_members, int bits)
        : bits_(Fixed ? Fixed / 2 : bits),
          inner_(scratch, most_terms(most_members, bits_)),
          outer_(scratch + scratch_size(most_members, bits_) / 2, most_terms(most_members, bits_)) {
    }

    // Writes the members' marginals, on a common scale, given y = their sum + CN(0, variance).
    void run(const Neighbour* members, int count, Pair y, float variance) {
        // For four members, two shorter lists cost least to build and to fold.
        const int split = Fixed == 4 && count == 4 ? 3 : inner_count(count, bits_);
        const Index alphabet = Fixed ? Fixed : Index(1) << bits_;
        const float scale = sqrtf(log2_e / variance);
        y = {y.re * scale, y.im * scale};
        inner_.expand(members, split, alphabet, scale);
        outer_.expand(members + split, count - split, alphabet, scale);
        if (!(accumulate<false>(y, 0) > 1e12f)) accumulate<true>(y, largest_term(y));
        inner_.marginalise(members, split, alphabet);
        outer_.marginalise(members + split, count - split, alphabet);
    }

private:
    static constexpr float headroom = 80;

    float largest_term(Pair y) const {
        Vec top = -1e38f;
        for (Index row = 0; row < outer_.size; ++row) {
            const Complex rest = {y.re - outer_.re[row], y.im - outer_.im[row]};
            for (Index i = 0; i < inner_.size; i += lanes) {
                const Vec squared = norm(rest - Complex{load(inner_.re + i), load(inner_.im + i)});
                top = max(load(inner_.log_weight + i) - squared + outer_.log_weight[row], top);
            }
        }
        float values[lanes], best = -1e38f;
        store(values, top);
        for (float value : values) best = greater(best, value);
        return best;
    }

    template <bool Recentred> float accumulate(Pair y, float top) const {
        const float *const re = inner_.re, *const im = inner_.im,
                           *const log_weight = inner_.log_weight;
        const float *const row_re = outer_.re, *const row_im = outer_.im,
                           *const row_weight = outer_.log_weight;
        float *const mass = inner_.mass, *const row_mass = outer_.mass;
        const Index size = inner_.size, rows = outer_.size;
        for (Index i = 0; i < size; i += lanes) store(mass + i, 0.0f);
        float total = 0;
        for (Index row = 0; row < rows; ++row) {
            row_mass[row] = 0;
            // Rows in which two members are at their floor cannot show in any message.
            if (!Recentred && size > lanes && row_weight[row] < -1.6f * message_range) continue;
            const Complex rest = {y.re - row_re[row], y.im - row_im[row]};
            const Vec weight = row_weight[row], lift = weight + headroom;
            Vec terms = 0.0f;
            for (Index i = 0; i < size; i += lanes) {
                const Complex gap = rest - Complex{load(re + i), load(im + i)};
                // Far from every term, rounding alone could push the best one out of range.
                const Vec level =
                    Recentred
                        ? min(load(log_weight + i) - norm(gap) + weight - top, 0.0f) + headroom
                        : mul_sub_from(gap.re, gap.re,
                                       mul_sub_from(gap.im, gap.im, load(log_weight + i) + lift));
                const Vec term = power_of_two(level);
                store(mass + i, load(mass + i) + term);
                terms += term;
            }
            total += row_mass[row] = sum(terms);
        }
        return total;
    }

    const int bits_;
    TermList<Fixed> inner_, outer_;
};
