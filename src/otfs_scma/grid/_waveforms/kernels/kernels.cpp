// The unitary DFT in single precision, with one row or column per lane.
// Compiled once for each instruction set, under the rule of detectors/kernels/kernels.cpp.
#include "_native/instruction_names.hpp"
#include "_native/lane_fft.hpp"
#include "api.hpp"

namespace otfs::OTFS_ISA {
namespace {

using Tools = Packs<float>;
using Complex = Tools::Complex;
constexpr int lanes = Tools::lanes;

class Transform {
public:
    explicit Transform(const grid::Dft& job)
        : length(job.along_rows ? job.columns : job.rows),
          job_(job),
          scale_(float(1 / sqrt(double(length)))),
          fft_(int(length)) {}

    void rows(Index first, Complex* line) const {
        const Index rows = job_.planes * job_.rows;
        const int count = int(lesser<Index>(lanes, rows - first));
        LaneRows<const float>(job_.given, rows, length, first, count).read(0, length, line);
        const Complex* const done = fft_.run(line, line + length);
        Complex* const ordered = done == line ? line + length : line;
        for (Index k = 0; k < length; ++k) ordered[k] = output(done, k);
        LaneRows<float>(job_.out, rows, length, first, count).write(0, length, ordered);
    }

    // Several strips of columns are copied together, since a lone one would use few cache sets.
    void columns(Index plane, Index first, Complex* lines) const {
        const Index start = 2 * (plane * length * job_.columns + first), pitch = 2 * job_.columns;
        const Index width = lesser<Index>(strips * lanes, job_.columns - first);
        const Index count = (width + lanes - 1) / lanes, apart = length + 1;
        for (Index n = 0; n < length; ++n)
            for (Index strip = 0; strip < count; ++strip)
                lines[(strip + 1) * apart + n] = Tools::load_pairs(
                    job_.given + start + n * pitch + 2 * strip * lanes, width - strip * lanes);
        // Each result stays in its place, or moves to the one before, which is free by then.
        const Complex* const done = lines + (fft_.ends_in_place() ? apart : 0);
        for (Index strip = 0; strip < count; ++strip)
            fft_.run(lines + (strip + 1) * apart, done == lines ? lines + strip * apart : lines);
        for (Index k = 0; k < length; ++k)
            for (Index strip = 0; strip < count; ++strip)
                Tools::store_pairs(job_.out + start + k * pitch + 2 * strip * lanes,
                                   output(done + strip * apart, k), width - strip * lanes);
    }

    static constexpr int strips = 8;
    const Index length;

private:
    // The inverse DFT is the forward one, read backwards.
    Complex output(const Complex* done, Index k) const {
        return done[job_.inverse && k ? length - k : k] * scale_;
    }

    const grid::Dft job_;
    const float scale_;
    const LaneFft<float> fft_;
};

void dft(const grid::Dft& job, Runner& runner) {
    const Transform transform(job);
    const Index strips = lesser<Index>(Transform::strips, (job.columns + lanes - 1) / lanes);
    const Scratch<Complex> lines(runner,
                                 (1 + (job.along_rows ? 1 : strips)) * (transform.length + 1));
    if (job.along_rows)
        return parallel_for(
            runner, (job.planes * job.rows + lanes - 1) / lanes,
            [&](Index task, int worker) { transform.rows(task * lanes, lines.of(worker)); });
    parallel_for(runner, job.planes, [&](Index plane, int worker) {
        for (Index first = 0; first < job.columns; first += strips * lanes)
            transform.columns(plane, first, lines.of(worker));
    });
}

}  // namespace
}  // namespace otfs::OTFS_ISA

namespace otfs::grid::OTFS_ISA {

extern const Kernels kernels = {OTFS_ISA_NAME, otfs::OTFS_ISA::dft};

}  // namespace otfs::grid::OTFS_ISA
