// Expectation propagation between the time and delay-Doppler domains, for fractional Doppler.
// In time a delay tap is one edge a sample, whatever its Doppler. Lanes run along delay, and a
// column's samples share one prior variance, so crossing to the codewords is an FFT.
#pragma once

class TimeEp {
public:
    TimeEp(EpState& state, const Allocator& allocator, Runner& runner)
        : s_(state),
          rows_(state.link.rows),
          fft_(rows_),
          turns_(Index(state.link.first_path[state.book.users]) * rows_),
          first_strip_(state.plan.n_blocks * state.book.users + 1) {
        const Link& link = s_.link;
        for (Index p = 0; p < link.first_path[s_.book.users]; ++p)
            for (int n = 0; n < rows_; ++n)
                turns_[p * rows_ + n] = turn(link.dopplers[p] * n / rows_);
        Index widest = 0, most_paths = 0;
        for (Index i = 0; i < s_.plan.n_blocks * s_.book.users; ++i) {
            const Index block = i / s_.book.users, user = i % s_.book.users;
            const bool idle = s_.plan.first_bundle[i] == s_.plan.first_bundle[i + 1];
            const Index width =
                idle ? 0
                     : whole_vectors(s_.plan.first_column[block + 1] - s_.plan.first_column[block]);
            first_strip_[i + 1] = first_strip_[i] + width;
            widest = greater(widest, width);
            most_paths =
                greater<Index>(most_paths, link.first_path[user + 1] - link.first_path[user]);
        }
        taps_.reset(runner, 2 * most_paths);
        path_gains_.reset(runner, 2 * most_paths);
        const Index most_edges = lay_out_strips();
        messages_ = allocate<Gaussian>(allocator, n_edges_);
        priors_ =
            allocate<Gaussian>(allocator, first_strip_[s_.plan.n_blocks * s_.book.users] * rows_);
        cavities_.reset(runner, most_edges);
        heard_.reset(runner, widest * rows_);
        cells_.reset(runner, widest * rows_);
        estimates_.reset(runner, widest * rows_);
        lines_.reset(runner, 2 * Index(rows_));
        evidence_.reset(runner, s_.book.resources);
        moments_.reset(runner, s_.book.resources);
        weights_.reset(runner, s_.book.alphabet);
    }

    float visit(Index block, int user, Pass pass, int worker) {
        const Index first = first_strip_[block * s_.book.users + user],
                    end = first_strip_[block * s_.book.users + user + 1];
        for (Index strip = first; strip < end; ++strip)
            if (pass == Pass::update)
                listen_to_samples(Strip(*this, block, user, strip, worker), worker);
            else
                for (int k = 0; k < rows_; ++k)
                    cells_.of(worker)[(strip - first) * rows_ + k] = {{0.0f, 0.0f}, 0.0f};
        for (Index i = 0; i < (end - first) * rows_; ++i)
            estimates_.of(worker)[i] = {{0.0f, 0.0f}, 0.0f};
        float moved = 0;
        for (Index bundle = s_.first_bundle(block, user);
             pass != Pass::resend && bundle < s_.first_bundle(block, user + 1); ++bundle)
            moved += denoise(block, bundle, user, worker);
        for (Index index = first; index < end; ++index) {
            const Strip strip(*this, block, user, index, worker);
            if (pass != Pass::resend) renew_priors(strip, worker);
            answer_samples(strip, pass);
        }
        return moved;
    }

private:
    // The paths of one delay, for the lanes that do or do not wrap past the symbol's end.
    struct Tap {
        int first_path, n_paths, column, row_shift;
        const Complex* gains;
    };

    // One vector of columns of one user.
    struct Strip {
        Strip(const TimeEp& ep, Index block, int user, Index strip, int worker)
            : taps(ep.taps_.of(worker)) {
            const Index first = ep.first_strip_[block * ep.s_.book.users + user];
            n_taps = ep.list_taps(block, user, strip - first, ep.taps_.of(worker),
                                  ep.path_gains_.of(worker));
            offset = (strip - first) * ep.rows_;
            priors = ep.priors_ + strip * ep.rows_;
            messages = ep.messages_ + ep.first_edge_[strip];
            cavities = ep.cavities_.of(worker) + (ep.first_edge_[strip] - ep.first_edge_[first]);
            heard = ep.heard_.of(worker) + offset;
        }
        const Tap* taps;
        int n_taps;
        Index offset;
        Gaussian *priors, *messages;
        Cavity* cavities;
        Evidence* heard;
    };

    int list_taps(Index block, int user, Index vector, Tap* taps, Complex* gains) const {
        const Link& link = s_.link;
        const int column = s_.plan.first_column[block] + int(vector) * lanes;
        const int count = lesser(lanes, s_.plan.first_column[block + 1] - column);
        int n_taps = 0;
        for (int first = link.first_path[user], end = first; first < link.first_path[user + 1];
             first = end) {
            while (end < link.first_path[user + 1] && link.delays[end] == link.delays[first]) ++end;
            const int to_column = column + link.delays[first], unwrapped = link.columns - to_column;
            if (unwrapped > 0) {
                taps[n_taps++] = {first, end - first, to_column, 0, gains};
                for (int p = first; p < end; ++p)
                    *gains++ = keep_lanes(s_.gains.along(p, column), 0, lesser(count, unwrapped));
            }
            if (unwrapped < count && link.wrap != wrap_zero) {
                taps[n_taps++] = {first, end - first, -unwrapped, link.wrap == wrap_frame, gains};
                for (int p = first; p < end; ++p)
                    *gains++ = keep_lanes(s_.gains.along(p, column) * Complex(s_.gains.wrap(p)),
                                          unwrapped, count);
            }
        }
        return n_taps;
    }

    // Returns the most edges that one user has in one block.
    Index lay_out_strips() {
        first_edge_.reset(first_strip_[s_.plan.n_blocks * s_.book.users]);
        Index most = 0;
        for (Index i = 0; i < s_.plan.n_blocks * s_.book.users; ++i) {
            const Index before = n_edges_;
            for (Index strip = first_strip_[i]; strip < first_strip_[i + 1]; ++strip) {
                first_edge_[strip] = n_edges_;
                n_edges_ += Index(rows_) * list_taps(i / s_.book.users, int(i % s_.book.users),
                                                     strip - first_strip_[i], taps_.of(0),
                                                     path_gains_.of(0));
            }
            most = greater(most, n_edges_ - before);
        }
        return most;
    }

    // Calls visit(n, cell index, gain) for each sample that a tap carries.
    template <class Visit> void for_each_sample(const Tap tap, Visit visit) const {
        const Index rows = rows_;
        const Pair* const turns = &turns_[tap.first_path * rows];
        const Planes planes = s_.residuals.planes();
        const Complex first = tap.gains[0];
        for (Index n = 0; n < rows; ++n) {
            const int row = n + tap.row_shift < rows ? int(n) + tap.row_shift : 0;
            Complex gain = first * Complex(turns[row]);
            for (int p = 1; p < tap.n_paths; ++p)
                gain = gain + tap.gains[p] * Complex(turns[p * rows + row]);
            visit(n, planes.at(row, tap.column), gain);
        }
    }

    // Collects the evidence on each sample, and turns it into evidence on the column's cells.
    void listen_to_samples(const Strip& strip, int worker) {
        const Vec noise = s_.link.noise;
        Complex* const line = lines_.of(worker);
        for (int n = 0; n < rows_; ++n) strip.heard[n] = {{0.0f, 0.0f}, 0.0f};
        for (Index t = 0; t < strip.n_taps; ++t)
            for_each_sample(strip.taps[t],
                            [planes = s_.residuals.planes(), cavities = strip.cavities + t * rows_,
                             messages = strip.messages + t * rows_, heard = strip.heard,
                             noise](Index n, Index at, Complex gain) {
                                cavities[n] = listen(planes.read(at), messages[n], gain, norm(gain),
                                                     noise, heard[n]);
                            });
        Vec kept = 0.0f, gathered = 0.0f;
        for (int n = 0; n < rows_; ++n) {
            const Evidence& heard = strip.heard[n];
            const Vec share = Vec(1.0f) / mul_add(strip.priors[n].variance, heard.precision, 1.0f);
            kept += share;
            gathered = mul_add(heard.precision, share, gathered);
            line[n] = mul_sub_from(strip.priors[n].mean, heard.precision, heard.pull) * share;
        }
        const Vec precision = gathered / kept, root = sqrtf(float(rows_));
        const Vec prior_scale = precision / root, news_scale = root / kept;
        for (int n = 0; n < rows_; ++n)
            line[n] = mul_add(line[n], news_scale, strip.priors[n].mean * prior_scale);
        const Complex* const pulls = fft_.run(line, line + rows_);
        for (int k = 0; k < rows_; ++k) cells_.of(worker)[strip.offset + k] = {pulls[k], precision};
    }

    float denoise(Index block, Index bundle, int user, int worker) {
        const int n_entries = s_.entries.count(user), count = s_.counts[bundle];
        Evidence* const evidence = evidence_.of(worker);
        Gaussian* const moments = moments_.of(worker);
        // Copies one entry's three parts between its bundle and its place in the block.
        auto transfer = [&](int entry, void* bundled, void* block_cells, bool to_block) {
            const int32_t* rows = s_.plan.rows + s_.lane_offset(bundle, user, entry);
            const int32_t* columns = s_.plan.columns + s_.lane_offset(bundle, user, entry);
            for (int i = 0; i < count; ++i) {
                const unsigned column = unsigned(columns[i] - s_.plan.first_column[block]);
                float* cell = static_cast<float*>(block_cells) +
                              (Index(column / lanes) * rows_ + rows[i]) * 3 * lanes +
                              column % lanes;
                float* lane = static_cast<float*>(bundled) + i;
                for (int part = 0; part < 3 * lanes; part += lanes)
                    (to_block ? cell : lane)[part] = (to_block ? lane : cell)[part];
            }
        };
        for (int e = 0; e < n_entries; ++e) {
            evidence[e] = {{0.0f, 0.0f}, 0.0f};
            transfer(e, &evidence[e], cells_.of(worker), false);
        }
        const float moved = s_.denoise(bundle, user, evidence, moments, weights_.of(worker));
        for (int e = 0; e < n_entries; ++e) transfer(e, &moments[e], estimates_.of(worker), true);
        return moved;
    }

    // Divides the cells' posteriors by their evidence, and carries the result back to the samples.
    void renew_priors(const Strip& strip, int worker) {
        const Evidence* const cells = cells_.of(worker) + strip.offset;
        const Gaussian* const estimates = estimates_.of(worker) + strip.offset;
        Complex* const line = lines_.of(worker);
        Vec spread = 0.0f;
        for (int k = 0; k < rows_; ++k) spread += estimates[k].variance;
        spread = spread * (1.0f / float(rows_));
        const Vec variance =
            spread / max(mul_sub_from(spread, cells[0].precision, 1.0f), least_kept_share);
        const Vec scale = 1 / sqrtf(float(rows_));
        // Swapping real and imaginary parts on both sides turns the FFT into its inverse.
        for (int k = 0; k < rows_; ++k) {
            const Complex surplus =
                mul_sub_from(estimates[k].mean, cells[k].precision, cells[k].pull);
            const Complex mean = mul_sub_from(surplus, variance, estimates[k].mean) * scale;
            line[k] = {mean.im, mean.re};
        }
        const Complex* const swapped = fft_.run(line, line + rows_);
        for (int n = 0; n < rows_; ++n)
            strip.priors[n] = {{swapped[n].im, swapped[n].re}, variance};
    }

    void answer_samples(const Strip& strip, Pass pass) {
        const Vec step = 1 - s_.settings.damping;
        // The evidence is spent, so its place takes the samples' posteriors.
        Gaussian* const posteriors = reinterpret_cast<Gaussian*>(strip.heard);
        for (int n = 0; pass == Pass::update && n < rows_; ++n) {
            const Gaussian& prior = strip.priors[n];
            const Evidence heard = strip.heard[n];
            const Vec variance = prior.variance / mul_add(prior.variance, heard.precision, 1.0f);
            posteriors[n] = {mul_add(mul_sub_from(prior.mean, heard.precision, heard.pull),
                                     variance, prior.mean),
                             variance};
        }
        for (Index t = 0; t < strip.n_taps; ++t)
            for_each_sample(strip.taps[t],
                            [planes = s_.residuals.planes(), cavities = strip.cavities + t * rows_,
                             messages = strip.messages + t * rows_, priors = strip.priors,
                             posteriors, pass, step](Index n, Index at, Complex gain) {
                                if (pass == Pass::update)
                                    return planes.absorb(
                                        at, answer(posteriors[n], cavities[n], gain, norm(gain),
                                                   0.01f, step, messages[n]));
                                if (pass == Pass::start) messages[n] = image(priors[n], gain);
                                planes.absorb(at, messages[n]);
                            });
    }

    EpState& s_;
    const int rows_;
    const LaneFft fft_;
    Buffer<Pair> turns_;
    Buffer<Index> first_strip_, first_edge_;
    Index n_edges_ = 0;
    Gaussian *messages_ = nullptr, *priors_ = nullptr;
    Scratch<Tap> taps_;
    Scratch<Complex> path_gains_, lines_;
    Scratch<Cavity> cavities_;
    Scratch<Evidence> heard_, cells_, evidence_;
    Scratch<Gaussian> estimates_, moments_;
    Scratch<Vec> weights_;
};
