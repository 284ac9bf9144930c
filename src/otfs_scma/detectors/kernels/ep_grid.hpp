// Expectation propagation on the delay-Doppler grid, for whole delays and Doppler shifts.
// The codewords of a bundle usually lie side by side, so an edge is a shifted vector load.
#pragma once

class GridEp {
public:
    GridEp(EpState& state, const Allocator& allocator, Runner& runner)
        : s_(state),
          shifts_(state.link.first_path[state.book.users]),
          first_edge_(state.plan.n_bundles + 1),
          in_line_(state.plan.n_bundles),
          corners_(state.plan.n_bundles * state.book.resources),
          unsent_(state.plan.n_bundles),
          planes_(state.residuals.planes()) {
        const Link& link = s_.link;
        for (int p = 0; p < link.first_path[s_.book.users]; ++p)
            shifts_[p] = wrapped(link.dopplers[p], link.rows);
        Index most_edges = 0;
        for (Index block = 0; block < s_.plan.n_blocks; ++block)
            for (int user = 0; user < s_.book.users; ++user) {
                const Index edges = Index(s_.entries.count(user)) *
                                    (link.first_path[user + 1] - link.first_path[user]);
                most_edges = greater(most_edges, edges);
                for (Index bundle = s_.first_bundle(block, user);
                     bundle < s_.first_bundle(block, user + 1); ++bundle) {
                    first_edge_[bundle + 1] = first_edge_[bundle] + edges;
                    in_line_[bundle] = lies_in_line(bundle, user);
                }
            }
        messages_ = allocate<Gaussian>(allocator, first_edge_[s_.plan.n_bundles]);
        edges_.reset(runner, most_edges);
        evidence_.reset(runner, s_.book.resources);
        moments_.reset(runner, s_.book.resources);
        weights_.reset(runner, s_.book.alphabet);
    }

    float visit(Index block, int user, Pass pass, int worker) {
        float moved = 0;
        for (Index bundle = s_.first_bundle(block, user); bundle < s_.first_bundle(block, user + 1);
             ++bundle)
            moved += in_line_[bundle] ? visit_bundle<true>(bundle, user, pass, worker)
                                      : visit_bundle<false>(bundle, user, pass, worker);
        return moved;
    }

private:
    struct Edge {
        Complex gain;
        Cavity cavity;
        Index at;   // of lane 0's cell
        int split;  // lanes from here on have wrapped to the start of the line
        int32_t scattered[lanes];
    };

    struct Corner {
        int row, column;
    };

    bool lies_in_line(Index bundle, int user) {
        const int down = s_.plan.along_doppler;
        int misplaced = 0;
        for (int e = 0; e < s_.entries.count(user); ++e) {
            const int32_t* rows = s_.plan.rows + s_.lane_offset(bundle, user, e);
            const int32_t* columns = s_.plan.columns + s_.lane_offset(bundle, user, e);
            corners_[bundle * s_.book.resources + e] = {rows[0], columns[0]};
            for (int i = 0; i < s_.counts[bundle]; ++i)
                misplaced |=
                    (rows[i] - rows[0] - i * down) | (columns[i] - columns[0] - i * (1 - down));
        }
        return !misplaced;
    }

    void trace_line(int row, int column, int count, int path, Edge& edge) const {
        const Link& link = s_.link;
        int to_row = row + shifts_[path], to_column = column + link.delays[path];
        if (to_row >= link.rows) to_row -= link.rows;
        const int unwrapped = link.columns - to_column;
        if (unwrapped <= 0) to_column -= link.columns;
        if (s_.plan.along_doppler) {
            edge.gain = s_.gains.at(path, column);
            if (unwrapped <= 0) edge.gain = edge.gain * s_.gains.wrap_down(path, row);
            edge.at = planes_.at(to_column, to_row);
            edge.split = link.rows - to_row;
        } else {
            edge.gain = s_.gains.along(path, column);
            if (unwrapped < count)
                edge.gain =
                    keep_lanes(edge.gain, 0, unwrapped) +
                    keep_lanes(edge.gain * Complex(s_.gains.wrap(path, row)), unwrapped, lanes);
            edge.at = planes_.at(to_row, to_column);
            edge.split = link.columns - to_column;
        }
        if (edge.split >= count) edge.split = 0;
        if (count < lanes) edge.gain = keep_lanes(edge.gain, 0, count);
    }

    void trace_scattered(const int32_t* rows, const int32_t* columns, int count, int path,
                         Edge& edge) const {
        const Link& link = s_.link;
        float re[lanes] = {}, im[lanes] = {};
        for (int i = 0; i < count; ++i) {
            int to_row = rows[i] + shifts_[path], to_column = columns[i] + link.delays[path];
            Pair gain = s_.gains.at(path, columns[i]);
            if (to_row >= link.rows) to_row -= link.rows;
            if (to_column >= link.columns)
                to_column -= link.columns, gain = times(gain, s_.gains.wrap(path, rows[i]));
            edge.scattered[i] = int32_t(s_.plan.along_doppler ? planes_.at(to_column, to_row)
                                                              : planes_.at(to_row, to_column));
            re[i] = gain.re, im[i] = gain.im;
        }
        edge.gain = {load(re), load(im)};
        edge.split = count;
    }

    template <bool InLine> Gaussian read(const Edge& edge) const {
        if (!InLine) {
            float parts[3][lanes] = {};
            for (int i = 0; i < edge.split; ++i)
                for (int which = 0; which < 3; ++which)
                    parts[which][i] = planes_.part(edge.scattered[i], which);
            return {{load(parts[0]), load(parts[1])}, load(parts[2])};
        }
        const Gaussian cell = planes_.read(edge.at);
        if (!edge.split) return cell;
        const Gaussian head = part_of(cell, 0, edge.split);
        const Gaussian tail =
            part_of(planes_.read(edge.at - s_.residuals.length), edge.split, lanes);
        return {head.mean + tail.mean, head.variance + tail.variance};
    }

    template <bool InLine> void absorb(const Edge& edge, const Gaussian& change) {
        if (!InLine) {
            float parts[3][lanes];
            store(parts[0], Vec(0.0f) - change.mean.re),
                store(parts[1], Vec(0.0f) - change.mean.im);
            store(parts[2], change.variance);
            for (int i = 0; i < edge.split; ++i)
                for (int which = 0; which < 3; ++which)
                    planes_.part(edge.scattered[i], which) += parts[which][i];
        } else if (!edge.split) {
            planes_.absorb(edge.at, change);
        } else {
            planes_.absorb(edge.at, part_of(change, 0, edge.split));
            planes_.absorb(edge.at - s_.residuals.length, part_of(change, edge.split, lanes));
        }
    }

    static Gaussian part_of(const Gaussian& whole, int first, int end) {
        return {keep_lanes(whole.mean, first, end), keep_lanes(whole.variance, first, end)};
    }

    template <bool InLine> float visit_bundle(Index bundle, int user, Pass pass, int worker) {
        const int n_entries = s_.entries.count(user), count = s_.counts[bundle];
        const int first_path = s_.link.first_path[user],
                  n_paths = s_.link.first_path[user + 1] - first_path;
        const Vec noise = s_.link.noise;
        Gaussian *const messages = messages_ + first_edge_[bundle], *const moments =
                                                                        moments_.of(worker);
        Edge* const edges = edges_.of(worker);
        Evidence* const evidence = evidence_.of(worker);
        for (int e = 0, i = 0; e < n_entries; ++e) {
            const int32_t* rows = s_.plan.rows + s_.lane_offset(bundle, user, e);
            const int32_t* columns = s_.plan.columns + s_.lane_offset(bundle, user, e);
            const int row = InLine ? corners_[bundle * s_.book.resources + e].row : 0;
            const int column = InLine ? corners_[bundle * s_.book.resources + e].column : 0;
            Evidence total = {{0.0f, 0.0f}, 0.0f};
            for (int path = first_path; path < first_path + n_paths; ++path, ++i) {
                Edge& edge = edges[i];
                if (InLine)
                    trace_line(row, column, count, path, edge);
                else
                    trace_scattered(rows, columns, count, path, edge);
                if (pass == Pass::update)
                    edge.cavity = listen(read<InLine>(edge), messages[i], edge.gain,
                                         norm(edge.gain), noise, total);
            }
            evidence[e] = total;
        }
        const float moved = pass == Pass::resend
                                ? 0
                                : s_.denoise(bundle, user, evidence, moments, weights_.of(worker));

        // A bundle that has come to rest sends its messages once more, undamped, and then keeps
        // them.
        const float slack = s_.settings.tolerance * lesser(1000 * s_.link.noise, 10.0f);
        if (pass == Pass::update && (unsent_[bundle] += moved) < slack) return moved;
        const Vec step = moved < slack ? 1 : 1 - s_.settings.damping;
        if (pass != Pass::resend) unsent_[bundle] = moved < slack ? 0.0f : 1.0f;
        // Path by path, so that consecutive stores seldom overlap.
        for (int p = 0; p < n_paths; ++p)
            for (int e = 0, i = p; e < n_entries; ++e, i += n_paths) {
                const Edge& edge = edges[i];
                if (pass == Pass::update) {
                    absorb<InLine>(edge, answer(moments[e], edge.cavity, edge.gain, norm(edge.gain),
                                                least_kept_share, step, messages[i]));
                    continue;
                }
                if (pass == Pass::start) messages[i] = image(moments[e], edge.gain);
                absorb<InLine>(edge, messages[i]);
            }
        return moved;
    }

    EpState& s_;
    Buffer<int> shifts_;
    Buffer<Index> first_edge_;
    Buffer<bool> in_line_;
    Buffer<Corner> corners_;  // of each bundle and entry: lane 0's cell
    Buffer<float> unsent_;    // how far the messages may lag behind the posteriors
    const Planes planes_;
    Gaussian* messages_;
    Scratch<Edge> edges_;
    Scratch<Evidence> evidence_;
    Scratch<Gaussian> moments_;
    Scratch<Vec> weights_;
};
