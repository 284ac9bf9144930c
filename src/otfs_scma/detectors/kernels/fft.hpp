// A Stockham FFT of any length that transforms one sequence per lane.
#pragma once

#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

class LaneFft {
public:
    explicit LaneFft(int size) : size_(size), roots_(size) {
        for (int i = 0; i < size; ++i) roots_[i] = turn(-double(i) / size);
    }

    bool ends_in_place() const {
        bool in_place = true;
        for (int length = size_; length > 1; length /= first_radix(length)) in_place = !in_place;
        return in_place;
    }

    // The forward DFT without scaling. Overwrites both arrays and returns the one with the result.
    Complex* run(Complex* from, Complex* to) const {
        for (int length = size_, stride = 1; length > 1;) {
            const int radix = first_radix(length);
            length /= radix;
            for (int p = 0; p < length; ++p)
                for (int q = 0; q < stride; ++q) {
                    const Complex* in = from + q + stride * p;
                    Complex* out = to + q + stride * radix * p;
                    if (radix == 4)
                        butterfly4(in, stride * length, out, stride, p * stride);
                    else
                        butterfly(radix, in, stride * length, out, stride, p * stride);
                }
            Complex* const filled = to;
            to = from, from = filled;
            stride *= radix;
        }
        return from;
    }

private:
    static int first_radix(int length) {
        int radix = length % 4 ? 2 : 4;
        while (length % radix) ++radix;
        return radix;
    }

    void butterfly4(const Complex* in, int in_step, Complex* out, int out_step, int twiddle) const {
        const Complex even = in[0] + in[2 * in_step], even_gap = in[0] - in[2 * in_step];
        const Complex odd = in[in_step] + in[3 * in_step], odd_gap = in[in_step] - in[3 * in_step];
        out[0] = even + odd;
        out[out_step] =
            Complex{even_gap.re + odd_gap.im, even_gap.im - odd_gap.re} * Complex(roots_[twiddle]);
        out[2 * out_step] = (even - odd) * Complex(roots_[2 * twiddle]);
        out[3 * out_step] = Complex{even_gap.re - odd_gap.im, even_gap.im + odd_gap.re} *
                            Complex(roots_[3 * twiddle]);
    }

    void butterfly(int radix, const Complex* in, int in_step, Complex* out, int out_step,
                   int twiddle) const {
        if (radix == 2) {
            out[0] = in[0] + in[in_step];
            out[out_step] = (in[0] - in[in_step]) * Complex(roots_[twiddle]);
            return;
        }
        for (int k = 0; k < radix; ++k) {
            Complex total = in[0];
            for (int i = 1, root = 0; i < radix; ++i) {
                root += k * in_step;
                if (root >= size_) root -= size_;
                total = mul_add(in[i * in_step], Complex(roots_[root]), total);
            }
            out[k * out_step] = total * Complex(roots_[k * twiddle]);
        }
    }

    const int size_;
    Buffer<Pair> roots_;
};

}  // namespace
}  // namespace otfs::OTFS_ISA
