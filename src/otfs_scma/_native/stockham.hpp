// A Stockham FFT of any length that transforms one sequence per lane.
// Complex has vectors re and im, with +, - and *. A Root is a scalar that converts to it.
#pragma once

namespace otfs::OTFS_ISA {
namespace {

template <class Complex, class Root> class Stockham {
public:
    // roots[i] is exp(-j 2 pi i / size).
    Stockham(int size, const Root* roots) : size_(size), roots_(roots) {}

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
            radix == 8   ? pass<8>(from, to, length, stride)
            : radix == 4 ? pass<4>(from, to, length, stride)
            : radix == 2 ? pass<2>(from, to, length, stride)
                         : odd_pass(radix, from, to, length, stride);
            Complex* const filled = to;
            to = from, from = filled;
            stride *= radix;
        }
        return from;
    }

private:
    static int first_radix(int length) {
        int radix = length % 8 == 0 && length != 16 ? 8 : length % 4 == 0 ? 4 : 2;
        while (length % radix) ++radix;
        return radix;
    }

    static void butterfly(Complex (&x)[2]) {
        const Complex sum = x[0] + x[1];
        x[1] = x[0] - x[1], x[0] = sum;
    }

    static void butterfly(Complex (&x)[4]) {
        const Complex even = x[0] + x[2], even_gap = x[0] - x[2];
        const Complex odd = x[1] + x[3], odd_gap = x[1] - x[3];
        x[0] = even + odd, x[2] = even - odd;
        x[1] = {even_gap.re + odd_gap.im, even_gap.im - odd_gap.re};
        x[3] = {even_gap.re - odd_gap.im, even_gap.im + odd_gap.re};
    }

    void butterfly(Complex (&x)[8]) const {
        Complex even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
        butterfly(even), butterfly(odd);
        const auto half = Complex(roots_[size_ / 8]).re;  // the root of one half
        const Complex first = {(odd[1].re + odd[1].im) * half, (odd[1].im - odd[1].re) * half};
        const Complex third = {(odd[3].im - odd[3].re) * half, (odd[3].re + odd[3].im) * half};
        x[0] = even[0] + odd[0], x[4] = even[0] - odd[0];
        x[1] = even[1] + first, x[5] = even[1] - first;
        x[2] = {even[2].re + odd[2].im, even[2].im - odd[2].re};
        x[6] = {even[2].re - odd[2].im, even[2].im + odd[2].re};
        x[3] = {even[3].re + third.re, even[3].im - third.im};
        x[7] = {even[3].re - third.re, even[3].im + third.im};
    }

    template <int Radix> void pass(const Complex* from, Complex* to, int length, int stride) const {
        const Root* const roots = roots_;
        for (int p = 0; p < length; ++p)
            for (int q = 0; q < stride; ++q) {
                Complex x[Radix];
                for (int i = 0; i < Radix; ++i) x[i] = from[q + stride * (p + i * length)];
                butterfly(x);
                for (int k = 1; p && k < Radix; ++k) x[k] = x[k] * Complex(roots[k * p * stride]);
                for (int k = 0; k < Radix; ++k) to[q + stride * (Radix * p + k)] = x[k];
            }
    }

    void odd_pass(int radix, const Complex* from, Complex* to, int length, int stride) const {
        const int step = stride * length;
        for (int p = 0; p < length; ++p)
            for (int q = 0; q < stride; ++q)
                for (int k = 0; k < radix; ++k) {
                    const Complex* const in = from + q + stride * p;
                    Complex total = in[0];
                    for (int i = 1, root = 0; i < radix; ++i) {
                        root += k * step;
                        if (root >= size_) root -= size_;
                        total = total + in[i * step] * Complex(roots_[root]);
                    }
                    to[q + stride * (radix * p + k)] = total * Complex(roots_[k * p * stride]);
                }
    }

    const int size_;
    const Root* const roots_;
};

// Swapping real and imaginary parts on both sides turns an FFT into its inverse.
template <class Complex> Complex swapped(const Complex& a) { return {a.im, a.re}; }

}  // namespace
}  // namespace otfs::OTFS_ISA
