cdef extern from "detectors/_spectral/kernels/api.hpp" namespace "otfs" nogil:
    enum: bundle_tiles

    cdef struct Spreading:
        int users, dimensions, resources
        Index blocks, cells
        cpp_bool adjoint, shares_places, is_planar
        const float *basis
        const int32_t *places
        const uint8_t *turns
        const int32_t *order
        float *field
        float *grids

    cdef struct Tiles:
        Index n_bundles, plane_size
        int antennas, size, unknowns
        const int32_t *places
        const float *shares
        float *matrices

    cdef struct TileChannel:
        int dimensions
        const float *responses
        const float *basis
        const float *turns
        double *gram

    cdef struct Whitening:
        int group
        const float *root
        const float *given
        float *solved
        double *posterior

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
        const float *information
        const float *offsets

    cdef struct BlockEvidence:
        const int32_t *order
        const float *targets
        const float *images
        const float *offsets
        int width
        float margin


def spread(
    int rank,
    int threads,
    const float[:, :, ::1] basis not None,
    const int32_t[:, :, ::1] places not None,
    const int32_t[::1] order not None,
    const uint8_t[:, :, ::1] turns,
    float[:, ::1] field not None,
    float[:, ::1] grids not None,
    bint adjoint,
    bint is_planar=False,
):
    """See `Spreading` in api.hpp."""
    cdef const Kernels *kernels = kernels_for(rank, threads)
    cdef Spreading job = Spreading(
        basis.shape[0], basis.shape[1], places.shape[2], order.shape[0], grids.shape[1] // 2,
        adjoint, places.shape[0] == 1, is_planar, &basis[0, 0, 0], &places[0, 0, 0], NULL,
        &order[0], &field[0, 0], &grids[0, 0],
    )
    require(0 < basis.shape[0] == grids.shape[0] <= 1024 and places.shape[0] in (1, job.users))
    require(0 < basis.shape[1] <= 2048 and 0 < basis.shape[2] == 2 * places.shape[2] <= 2048)
    require(field.shape[0] == job.users * job.dimensions)
    require(field.shape[1] == places.shape[1] == job.blocks)
    if turns is not None:
        require(turns.shape[0] == job.users and turns.shape[1] == job.blocks)
        require(turns.shape[2] == job.resources)
        job.turns = &turns[0, 0, 0]
    require_range(job.places, places.size, 0, job.cells)
    require_range(job.order, job.blocks, 0, job.blocks)
    with nogil:
        run_kernel(threads, check_signals, kernels.spread, job)
    raise_pending()


cdef class TileSystems:
    """See `Tiles` and `TileChannel` in api.hpp."""

    cdef const Kernels *kernels
    cdef int threads
    cdef Tiles tiles
    cdef tuple arrays
    cdef readonly object gram

    def __cinit__(
        self,
        int rank,
        int threads,
        const int32_t[:, :, ::1] places not None,
        const float[:, ::1] shares not None,
        const float[:, :, :, ::1] turns not None,
        const float[:, :, ::1] basis not None,
        const float[:, :, ::1] responses not None,
    ):
        cdef Index unknowns = basis.shape[0] * basis.shape[1], bundles = places.shape[0]
        require(0 < bundles == shares.shape[0] == turns.shape[0] and turns.shape[2] == 2)
        require(places.shape[2] == shares.shape[1] == turns.shape[3] == bundle_tiles)
        require(0 < places.shape[1] == turns.shape[1] == basis.shape[2] <= 2048)
        require(0 < unknowns <= 1 << 15 and basis.shape[0] == responses.shape[0])
        require(0 < responses.shape[1] <= 64 and places.shape[1] % 2 == 0)
        require_range(&places[0, 0, 0], places.size, 0, responses.shape[2] // 2)
        require(responses.shape[2] % 2 == 0)
        cdef float[:, :, ::1] matrices = np.empty(
            (bundles, responses.shape[1] * places.shape[1] * unknowns, 2 * bundle_tiles), np.float32
        )
        self.gram = np.empty((unknowns, unknowns))
        cdef double[:, ::1] gram = self.gram
        cdef TileChannel channel = TileChannel(
            basis.shape[1], &responses[0, 0, 0], &basis[0, 0, 0], &turns[0, 0, 0, 0], &gram[0, 0]
        )
        self.kernels, self.threads = kernels_for(rank, threads), threads
        self.arrays = places, shares, matrices
        self.tiles = Tiles(
            bundles, responses.shape[2] // 2, responses.shape[1], places.shape[1], unknowns,
            &places[0, 0, 0], &shares[0, 0], &matrices[0, 0, 0],
        )
        with nogil:
            run_kernel(threads, check_signals, self.kernels.form_tiles, self.tiles, channel)
        raise_pending()

    def whiten(
        self,
        const float[:, :, ::1] root not None,
        const float[:, ::1] given not None,
        float[:, ::1] solved not None,
        double[:, :, ::1] posterior,
    ):
        """See `Whitening` in api.hpp."""
        cdef Whitening job = Whitening(
            root.shape[1], &root[0, 0, 0], &given[0, 0], &solved[0, 0], NULL
        )
        require(root.shape[0] * root.shape[1] == self.tiles.unknowns and root.shape[2] == job.group)
        require(solved.shape[0] == given.shape[0] == self.tiles.antennas)
        require(solved.shape[1] == given.shape[1] == 2 * self.tiles.plane_size)
        if posterior is not None:
            require(posterior.shape[0] == root.shape[0])
            require(posterior.shape[1] == posterior.shape[2] == job.group)
            job.posterior = &posterior[0, 0, 0]
        with nogil:
            run_kernel(self.threads, check_signals, self.kernels.whiten, self.tiles, job)
        raise_pending()


cdef const float *floats(array, Py_ssize_t size) except NULL:
    """The caller keeps the array alive."""
    cdef const float[::1] flat = array.reshape(-1)
    require(array.flags.c_contiguous and 0 < size == flat.shape[0])
    return &flat[0]


def mix(
    int rank, int threads, const float[:, :, :, ::1] matrices not None, fields, float[:, ::1] out
):
    """See `Mixture` in api.hpp. Returns the squares."""
    cdef const Kernels *kernels = kernels_for(rank, threads)
    cdef Mixture job
    fields = tuple(fields)
    require(0 < len(fields) == matrices.shape[0] <= 3 and 0 < matrices.shape[1] <= 1024)
    require(0 < matrices.shape[2] == matrices.shape[3] <= 2048)
    job.terms, job.users, job.dimensions = len(fields), matrices.shape[1], matrices.shape[2]
    job.codewords, job.matrices = fields[0].shape[1], &matrices[0, 0, 0, 0]
    job.out = NULL
    for term in range(job.terms):
        job.fields[term] = floats(fields[term], job.users * job.dimensions * job.codewords)
    if out is not None:
        require(out.shape[0] == job.users * job.dimensions and out.shape[1] == job.codewords)
        job.out = &out[0, 0]
    result = np.empty(job.users * job.dimensions)
    cdef double[::1] squares = result
    job.squares = &squares[0]
    with nogil:
        run_kernel(threads, check_signals, kernels.mix_fields, job)
    raise_pending()
    return result


cdef Constellations constellations(Job job, const float[:, :, ::1] points) except *:
    require(points.shape[0] == job.book.users and points.shape[1] == job.book.alphabet)
    require(0 < points.shape[2] <= 2048)
    return Constellations(points.shape[2], &points[0, 0, 0])


cdef tuple new_moments(Job job, int groups, int group, Moments *out):
    arrays = (
        np.empty((groups * group, job.count), np.float32), np.empty((groups, group, group))
    )
    cdef float[:, ::1] means = arrays[0]
    cdef double[:, :, ::1] spreads = arrays[1]
    out[0] = Moments(&means[0, 0], &spreads[0, 0, 0])
    return arrays


def weigh_users(
    Job job not None,
    const double[:, ::1] prior_llr,
    float[:, :, ::1] likelihoods not None,
    const float[:, :, ::1] points not None,
    const float[:, ::1] information not None,
    const float[:, ::1] offsets not None,
):
    """Return the posterior means, and each user's covariance added over its codewords."""
    cdef Beliefs beliefs = job.beliefs(prior_llr, likelihoods)
    cdef Constellations shapes = constellations(job, points)
    cdef UserEvidence evidence = UserEvidence(&information[0, 0], &offsets[0, 0])
    cdef Moments moments
    require(information.shape[0] == job.book.users * shapes.dimensions)
    require(information.shape[1] == job.count)
    require(offsets.shape[0] == job.book.users and offsets.shape[1] == job.book.alphabet)
    arrays = new_moments(job, job.book.users, shapes.dimensions, &moments)
    with nogil:
        run_kernel(
            job.threads, check_signals, job.kernels.weigh_users, job.book, shapes, evidence,
            beliefs, moments
        )
    raise_pending()
    return arrays


def search_blocks(
    Job job not None,
    const double[:, ::1] prior_llr,
    float[:, :, ::1] likelihoods not None,
    const float[:, :, ::1] points not None,
    const int32_t[::1] order not None,
    const float[:, ::1] targets not None,
    const float[:, :, ::1] images not None,
    const float[:, ::1] offsets not None,
    int width,
    float margin,
):
    """Return the posterior means, and the users' joint covariance added over the blocks."""
    cdef Beliefs beliefs = job.beliefs(prior_llr, likelihoods)
    cdef Constellations shapes = constellations(job, points)
    cdef BlockEvidence evidence = BlockEvidence(
        &order[0], &targets[0, 0], &images[0, 0, 0], &offsets[0, 0], width, margin
    )
    cdef Moments moments
    cdef Py_ssize_t rows = job.book.users * shapes.dimensions
    require(order.shape[0] == images.shape[0] == offsets.shape[0] == job.book.users)
    require(images.shape[1] == offsets.shape[1] == job.book.alphabet)
    require(targets.shape[0] == job.count and targets.shape[1] == images.shape[2] == rows)
    require(0 < width <= (1 << 24) // job.book.alphabet)
    require_range(&order[0], job.book.users, 0, job.book.users)
    arrays = new_moments(job, 1, rows, &moments)
    with nogil:
        run_kernel(
            job.threads, check_signals, job.kernels.search_blocks, job.book, shapes, evidence,
            beliefs, moments
        )
    raise_pending()
    return arrays
