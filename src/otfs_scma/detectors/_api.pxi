# The declarations of kernels/api.hpp and kernels/dispatch.hpp.

cdef extern from "detectors/kernels/dispatch.hpp" namespace "otfs" nogil:
    ctypedef ptrdiff_t Index
    enum: bundle_tiles

    cdef struct Book:
        int users, alphabet, resources, bits
        const float *codewords
        const uint8_t *occupied

    cdef struct Beliefs:
        Index codewords
        const double *prior_llr
        float *likelihoods

    cdef struct SoftOutput:
        double *llr
        int8_t *bits
        float *posteriors

    cdef struct Observation:
        int antennas, rows, columns, wrap
        const float *y
        double ramp
        float noise
        const int32_t *first_path
        const int32_t *delays
        const double *dopplers
        const double *gains

    cdef struct Plan:
        Index n_bundles, n_blocks, n_tasks
        cpp_bool along_doppler
        const int32_t *ids
        const int32_t *rows
        const int32_t *columns
        const int32_t *first_bundle
        const int32_t *first_column
        const int32_t *first_block

    cdef struct Decisions:
        Index codewords
        const int32_t *cells
        const Index *chosen
        float *left

    cdef struct EpSettings:
        float damping, tolerance
        cpp_bool narrow

    cdef struct MpaSettings:
        int min_degree, max_degree
        float damping, negligible, tolerance
        const int32_t *cells

    cdef struct ScmaBlocks:
        const double *y
        const double *gains
        double codeword_scale, noise_deviation
        int iterations

    cdef struct Filtering:
        int users, antennas, nodes
        Index rows, columns, size
        const int32_t *first_tap
        const float *weights
        const float *filters
        const float *profiles
        float *windows
        float *received

    cdef struct Tiles:
        Index n_bundles
        int rows, unknowns
        const float *matrices
        const float *shares

    cdef struct Whitening:
        cpp_bool on_unknowns
        int planes, size, group
        Index plane_size
        const int32_t *places
        const float *root
        const float *given
        float *solved
        double *kept

    cdef struct Cyclic:
        int users, dimensions, antennas, size, rows, length, filled, orders, segments, sampling
        cpp_bool along_doppler
        Index pitch
        const float *profiles
        float *responses
        float *spectra
        float *planes
        float *received
        float *residual

    cdef struct CyclicTaps:
        const int32_t *first_tap
        const float *weights
        const float *filters

    cdef struct Mixture:
        int terms, users, dimensions
        Index codewords
        const float *matrices
        const float *fields[3]
        float *out
        double *squares

    cdef struct Constellations:
        int dimensions
        const float *points

    cdef struct Moments:
        float *means
        double *spreads

    cdef struct UserEvidence:
        const float *pulls
        const float *offsets

    cdef struct BlockEvidence:
        const int32_t *order
        const float *targets
        const float *images
        const float *offsets
        int width
        float margin

    cdef struct Allocator:
        float *(*allocate)(void *owner, Index count) noexcept nogil
        void *owner

    cdef cppclass Solver:
        pass

    cdef struct Kernels:
        const char *name
        int lanes

    cdef struct Call:
        const Kernels *kernels
        int threads
        int (*check)() noexcept nogil

    const Kernels *available_kernels(int rank)
    void detect_scma(
        const Call &, const Book &, const ScmaBlocks &, const Beliefs &, const SoftOutput &
    ) except +
    Solver *start_mpa(
        const Call &, const Book &, const Observation &, const MpaSettings &, Index
    ) except +
    Solver *start_ep(
        const Call &, const Book &, const Observation &, const Plan &, const EpSettings &, Index,
        const Allocator &
    ) except +
    int advance(const Call &, Solver &, int, const Beliefs &, cpp_bool) except +
    void transform_columns(const Call &, const Filtering &, cpp_bool) except +
    void filter_symbols(const Call &, const Filtering &, cpp_bool, const Allocator &) except +
    void whiten(const Call &, const Tiles &, const Whitening &) except +
    void cyclic_respond(
        const Call &, const Cyclic &, const CyclicTaps &, const float *, double *
    ) except +
    double cyclic_subtract(
        const Call &, const Cyclic &, const float *, const float *, const float *, const float *
    ) except +
    void cyclic_match(const Call &, const Cyclic &, const float *, float *, double *) except +
    void mix_fields(const Call &, const Mixture &) except +
    void weigh_users(
        const Call &, const Book &, const Constellations &, const UserEvidence &, const Beliefs &,
        const Moments &
    ) except +
    void search_blocks(
        const Call &, const Book &, const Constellations &, const BlockEvidence &, const Beliefs &,
        const Moments &
    ) except +
    void decide(const Call &, const Book &, const Beliefs &, const SoftOutput &) except +
    void extrinsic(const Call &, const Book &, const Beliefs &, double *) except +
    double doubt(const Call &, const Book &, const Beliefs &) except +
    void hedge(const Call &, const Book &, const Beliefs &, float, float *) except +
    void subtract_decisions(
        const Call &, const Book &, const Observation &, const Decisions &
    ) except +
