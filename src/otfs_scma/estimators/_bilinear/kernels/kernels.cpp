// The Wiener filter's steps on the cells, with the equations of docs/methods.md.
// Compiled once for each instruction set, under the rule of detectors/kernels/kernels.cpp.
#include "_native/instruction_names.hpp"
#include "_native/packs.hpp"
#include "_native/parallel.hpp"
#include "api.hpp"

namespace otfs::OTFS_ISA {
namespace {

using Tools = Packs<float>;
using Pack = Tools::Pack;
using Complex = Tools::Complex;
using wiener::Plane;
constexpr int lanes = Tools::lanes;
// The tasks do not depend on the number of threads, and so neither does the rounding of their sums.
constexpr Index task_cells = 4096;

// Up to one vector of neighbouring cells. The lanes beyond them are read as zero.
struct Cells {
    Index first;
    int count;

    Pack real(const float* row) const { return Tools::load_first(row + first, count); }
    void set(float* row, const Pack& value) const { Tools::store_first(row + first, value, count); }
    Complex complex(const float* row) const { return Tools::load_pairs(row + 2 * first, count); }
    void set(float* row, const Complex& value) const {
        Tools::store_pairs(row + 2 * first, value, count);
    }
    Pack variance(const Plane& plane, Index sender) const {
        return plane.has_cell_variances ? real(plane.variances + sender * plane.cells)
                                        : Tools::all(plane.variances[sender]);
    }
    // 1 / x, and 0 beyond the cells.
    Pack inverse(const Pack& x) const {
        if (count == lanes) return 1.0f / x;
        Pack out = {};
        for (int i = 0; i < count; ++i) out[i] = 1 / x[i];
        return out;
    }
};

Pack energy(const Complex& a) { return a.re * a.re + a.im * a.im; }

Index task_count(const Plane& plane) { return (plane.cells + task_cells - 1) / task_cells; }

// Calls visit(cells, antenna) for all that belong to a task.
template <class Visit>
[[gnu::flatten]] void for_each_vector(const Plane& plane, Index task, Visit visit) {
    const Index end = lesser(plane.cells, (task + 1) * task_cells);
    for (Index antenna = 0; antenna < plane.antennas; ++antenna) {
        Index first = task * task_cells;
        for (; first + lanes <= end; first += lanes) visit(Cells{first, lanes}, antenna);
        if (first < end) visit(Cells{first, int(end - first)}, antenna);
    }
}

float* response_of(const Plane& plane, Index sender, Index antenna) {
    return plane.responses + 2 * (sender * plane.antennas + antenna) * plane.cells;
}

void disturb(const Plane& given, const float* errors, float floor, Runner& runner) {
    parallel_for(runner, task_count(given), [&](Index task, int) {
        const Plane plane = given;
        for_each_vector(plane, task, [&](Cells cells, Index antenna) {
            Pack total = Tools::all(floor);
            for (Index u = 0; u < plane.senders; ++u) {
                const Pack power = energy(cells.complex(response_of(plane, u, antenna)));
                total = total + cells.variance(plane, u) * (errors[u] + power);
            }
            cells.set(plane.disturbance + antenna * plane.cells, total);
        });
    });
}

void score(const Plane& given, const wiener::Score& asked, Runner& runner) {
    const Buffer<Pack> sums(2 * task_count(given));
    parallel_for(runner, task_count(given), [&](Index task, int) {
        const Plane plane = given;
        const wiener::Score job = asked;
        Pack precision = {}, curvature = {};
        for_each_vector(plane, task, [&](Cells cells, Index antenna) {
            const Index row = antenna * plane.cells;
            const Complex sent = cells.complex(plane.sent + 2 * job.sender * plane.cells);
            const Pack disturbance = cells.real(plane.disturbance + row);
            Complex match =
                cells.complex(plane.residual + 2 * row) * Complex{sent.re, 0.0f - sent.im};
            Pack known = energy(sent);
            precision = precision + known * cells.inverse(job.passed_on + disturbance);
            if (job.leans) {
                const Pack leaning = cells.variance(plane, job.sender);
                const Complex response = cells.complex(response_of(plane, job.sender, antenna));
                match = match - Complex{leaning * response.re, leaning * response.im};
                known = known + leaning;
            }
            const Pack weight = cells.inverse(disturbance);
            curvature = curvature + known * weight;
            cells.set(job.gradient + 2 * row, Complex{weight * match.re, weight * match.im});
        });
        sums[2 * task] = precision, sums[2 * task + 1] = curvature;
    });
    asked.sums[0] = asked.sums[1] = 0;
    for (Index part = 0; part < 2 * task_count(given); ++part)
        for (int i = 0; i < lanes; ++i) asked.sums[part % 2] += sums[part][i];
}

void replace(const Plane& given, Index sender, const float* fresh, Runner& runner) {
    parallel_for(runner, task_count(given), [&](Index task, int) {
        const Plane plane = given;
        for_each_vector(plane, task, [&](Cells cells, Index antenna) {
            float* const response = response_of(plane, sender, antenna);
            float* const residual = plane.residual + 2 * antenna * plane.cells;
            const Complex sent = cells.complex(plane.sent + 2 * sender * plane.cells);
            const Complex gain = cells.complex(fresh + 2 * antenna * plane.cells);
            cells.set(residual, cells.complex(residual) - (gain - cells.complex(response)) * sent);
            cells.set(response, gain);
        });
    });
}

}  // namespace
}  // namespace otfs::OTFS_ISA

namespace otfs::wiener::OTFS_ISA {

extern const Kernels kernels = {OTFS_ISA_NAME, otfs::OTFS_ISA::disturb, otfs::OTFS_ISA::score,
                                otfs::OTFS_ISA::replace};

}  // namespace otfs::wiener::OTFS_ISA
