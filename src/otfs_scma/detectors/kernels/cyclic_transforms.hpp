// The transforms of brisk spectral EP: between fields and their half spectra, and the products of
// symbols with a profile in time. detectors/_methods/cyclic.py explains the layout.
#pragma once

#include <math.h>

#include "api.hpp"
#include "fft.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

// A line is `pitch` real parts, then as many imaginary ones.
inline Complex load_line(const float* line, Index pitch) {
    return {load(line), load(line + pitch)};
}
inline void store_line(float* line, Index pitch, Complex value) {
    store(line, value.re), store(line + pitch, value.im);
}

struct CyclicSizes : Cyclic {
    CyclicSizes(const Cyclic& job) : Cyclic(job) {}
    Index problems() const { return rows / 2 + 1; }
    Index unknowns() const { return Index(users) * dimensions; }
    Index tile_rows() const { return 2 * Index(size) * antennas; }
    Index n_symbols() const { return problems() * tile_rows() / segments; }
    float* plane(int order) const { return planes + order * problems() * tile_rows() * 2 * pitch; }
    // A frequency that is its own opposite holds each of its cells twice.
    float share(Index problem) const { return 2 * problem % rows ? 1.0f : 0.5f; }
};

class CyclicTransforms {
public:
    CyclicTransforms(const CyclicSizes& job, Runner& runner)
        : job_(job),
          runner_(runner),
          columns_(job.length * job.segments),
          room_(greater<Index>(columns_, job.rows) + lanes),
          down_(job.rows),
          along_(job.length),
          symbol_(int(columns_)),
          scratch_(runner, 3 * room_) {}

    // The unitary ISFFT of field - base, or of the field alone if base is null.
    void to_spectra(const float* field, const float* base) {
        const Vec scale = float(0.5 / sqrt(double(job_.rows) * job_.length));
        for_each_strip([&](Index unknown, Index first, Complex* line) {
            for (int part = 0; part < 2; ++part) {
                Vec* const values = part ? &line->re : &line->im;
                read_strip(field, unknown + part, first, values);
                if (!base) continue;
                Vec* const known = &line[room_].re;
                read_strip(base, unknown + part, first, known);
                for (Index k = 0; k < 2 * job_.rows; k += 2) values[k] = values[k] - known[k];
            }
            const Complex* const both = down_.run(line, line + room_);
            // Two real sequences share one transform, and its symmetry tells them apart.
            for (Index p = 0; p < job_.problems(); ++p) {
                const Complex a = swapped(both[p]), b = swapped(both[p ? job_.rows - p : 0]);
                float* const out = spectrum(p, unknown) + first;
                store_line(out, job_.pitch, Complex{a.re + b.re, a.im - b.im} * scale);
                if (unknown + 1 < job_.unknowns())
                    store_line(out + 2 * job_.pitch, job_.pitch,
                               Complex{a.im + b.im, b.re - a.re} * scale);
            }
        });
        transform_spectra(false);
    }

    void to_field(float* field) {
        transform_spectra(true);
        const Vec scale = float(1 / sqrt(double(job_.rows) * job_.length));
        for_each_strip([&](Index unknown, Index first, Complex* line) {
            for (Index p = 0; p < job_.problems(); ++p) {
                const float* const from = spectrum(p, unknown) + first;
                const Complex a = load_line(from, job_.pitch) * scale;
                const Complex b = unknown + 1 < job_.unknowns()
                                      ? load_line(from + 2 * job_.pitch, job_.pitch) * scale
                                      : Complex{0.0f, 0.0f};
                line[p ? job_.rows - p : 0] = {a.re + b.im, b.re - a.im};
                line[p] = {a.re - b.im, a.im + b.re};
            }
            const Complex* const both = down_.run(line, line + room_);
            write_strip(field, unknown, first, &both->re);
            write_strip(field, unknown + 1, first, &both->im);
        });
    }

    // residual = FFT(symbols - the sum over orders of profile * IFFT(plane)). Returns its energy.
    double subtract_planes(const float* symbols) {
        const Index tasks = whole_vectors(job_.n_symbols()), columns = columns_;
        const float scale = float(1 / sqrt(double(columns)));
        Buffer<Vec> energies(tasks);
        for_each_symbols([&](Index first, int count, Complex* line) {
            Complex* const left = line + 2 * room_;
            gather_rows(symbols + 2 * first * columns, 2 * columns, count, 2 * columns, &left->re,
                        1);
            for (Index l = 0; l < columns; ++l) left[l] = left[l] * Vec(scale);
            for (int order = 1; order < job_.orders; ++order) {
                read_symbols(job_.plane(order), first, count, line, true);
                const Complex* const samples = symbol_.run(line, line + room_);
                const float* const profile = job_.profiles + order * columns;
                for (Index l = 0; l < columns; ++l)
                    left[l] =
                        mul_sub_from(swapped(samples[l]), profile[l] * scale * scale, left[l]);
            }
            Complex* const residual = symbol_.run(left, line + room_);
            read_symbols(job_.plane(0), first, count, line, false);
            Vec energy = 0.0f;
            for (Index m = 0; m < columns; ++m) energy += norm(residual[m] = residual[m] - line[m]);
            energies[first / lanes] = energy;
            write_symbols(job_.residual, first, count, residual);
        });
        const float* const each = reinterpret_cast<const float*>(energies.data());
        double total = 0;
        for (Index s = 0; s < job_.n_symbols(); ++s)
            total += each[s] * job_.share(s * job_.problems() / job_.n_symbols());
        return total;
    }

    // Plane 1 = FFT(profile 1 * IFFT(plane 0)).
    void modulate_first_plane() {
        const Index columns = columns_;
        for_each_symbols([&](Index first, int count, Complex* line) {
            read_symbols(job_.plane(0), first, count, line, true);
            const Complex* const samples = symbol_.run(line, line + room_);
            Complex* const turned = line + 2 * room_;
            const float *const profile = job_.profiles + columns, scale = 1.0f / float(columns);
            for (Index l = 0; l < columns; ++l)
                turned[l] = swapped(samples[l]) * Vec(profile[l] * scale);
            write_symbols(job_.plane(1), first, count, symbol_.run(turned, line));
        });
    }

private:
    float* spectrum(Index problem, Index unknown) const {
        return job_.spectra + (problem * job_.unknowns() + unknown) * 2 * job_.pitch;
    }

    template <class Visit> void for_each_strip(Visit visit) {
        const Index strips = whole_vectors(job_.length), parts = (strips + 15) / 16;
        parallel_for(runner_, (job_.unknowns() + 1) / 2 * parts, [&](Index task, int worker) {
            for (Index strip = task % parts * 16; strip < lesser(strips, (task % parts + 1) * 16);
                 ++strip)
                visit(task / parts * 2, strip * lanes, scratch_.of(worker));
        });
    }

    template <class Visit> void for_each_symbols(Visit visit) {
        parallel_for(runner_, whole_vectors(job_.n_symbols()), [&](Index task, int worker) {
            const int count = int(lesser<Index>(lanes, job_.n_symbols() - task * lanes));
            visit(task * lanes, count, scratch_.of(worker));
        });
    }

    int data_lanes(Index unknown, Index first) const {
        const Index left = unknown < job_.unknowns() ? job_.filled - first : 0;
        return int(lesser<Index>(lanes, greater<Index>(left, 0)));
    }

    // Every second vector of `values` holds one row of blocks, with a column per lane.
    void read_strip(const float* field, Index unknown, Index first, Vec* values) const {
        const Index rows = job_.rows, filled = job_.filled, start = unknown * rows * filled;
        const int count = data_lanes(unknown, first);
        if (count && job_.along_doppler)
            return gather_rows(field + start + first * rows, rows, count, rows, values, 2);
        for (Index k = 0; k < rows; ++k)
            values[2 * k] = count ? load_first(field + start + k * filled + first, count) : 0.0f;
    }

    void write_strip(float* field, Index unknown, Index first, const Vec* values) const {
        const Index rows = job_.rows, filled = job_.filled, start = unknown * rows * filled;
        const int count = data_lanes(unknown, first);
        if (count && job_.along_doppler)
            return scatter_rows(field + start + first * rows, rows, count, rows, values, 2);
        for (Index k = 0; count && k < rows; ++k)
            store_first(field + start + k * filled + first, values[2 * k], count);
    }

    void transform_spectra(bool inverse) {
        const Index lines = job_.problems() * job_.unknowns(), pitch = job_.pitch;
        parallel_for(runner_, whole_vectors(lines), [&](Index task, int worker) {
            const int count = int(lesser<Index>(lanes, lines - task * lanes));
            float* const re = job_.spectra + task * lanes * 2 * pitch + (inverse ? pitch : 0);
            float* const im = re + (inverse ? -pitch : pitch);
            Complex* const line = scratch_.of(worker);
            gather_rows(re, 2 * pitch, count, job_.length, &line->re, 2);
            gather_rows(im, 2 * pitch, count, job_.length, &line->im, 2);
            const Complex* const done = along_.run(line, line + room_);
            scatter_rows(re, 2 * pitch, count, job_.length, &done->re, 2);
            scatter_rows(im, 2 * pitch, count, job_.length, &done->im, 2);
        });
    }

    void read_symbols(const float* plane, Index first, int count, Complex* out, bool swap) const {
        const Index pitch = job_.pitch, stride = 2 * pitch * job_.segments;
        for (Index segment = 0; segment < job_.segments; ++segment, out += job_.length) {
            const float* const from = plane + first * stride + 2 * pitch * segment;
            gather_rows(from, stride, count, job_.length, swap ? &out->im : &out->re, 2);
            gather_rows(from + pitch, stride, count, job_.length, swap ? &out->re : &out->im, 2);
        }
    }

    void write_symbols(float* plane, Index first, int count, const Complex* in) const {
        const Index pitch = job_.pitch, stride = 2 * pitch * job_.segments;
        for (Index segment = 0; segment < job_.segments; ++segment, in += job_.length) {
            float* const to = plane + first * stride + 2 * pitch * segment;
            scatter_rows(to, stride, count, job_.length, &in->re, 2);
            scatter_rows(to + pitch, stride, count, job_.length, &in->im, 2);
        }
    }

    const CyclicSizes job_;
    Runner& runner_;
    const Index columns_, room_;
    const LaneFft down_, along_, symbol_;
    Scratch<Complex> scratch_;
};

}  // namespace
}  // namespace otfs::OTFS_ISA
