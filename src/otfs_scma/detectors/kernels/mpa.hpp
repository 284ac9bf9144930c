// The single-stage MPA: each cell enumerates its least certain neighbours; the rest are Gaussian.
#pragma once

struct Moments {
    float re, im, variance;
};

// Fixed > 0 is the alphabet size as a constant; Part is Quad or Single.
template <int Fixed, class Part> class Mpa {
    using Values = typename Part::Values;

public:
    Mpa(const Book& book, const Link& link, const MpaSettings& settings, const SoftData& soft,
        Runner& runner)
        : book_(book),
          settings_(settings),
          soft_(soft),
          runner_(runner),
          graph_(book, link, settings, soft),
          enumerated_(lesser(settings.max_degree, graph_.max_degree)),
          span_(whole_vectors(graph_.max_degree * size()) * lanes),
          beliefs_(graph_.n_variables * size()),
          messages_(graph_.n_edges * size()),
          changes_(graph_.n_edges * size()),
          seen_(graph_.n_edges),
          updated_(graph_.first_node[n_phases]),
          lagging_(graph_.first_node[n_phases]) {
        floats_.reset(runner, 3 * span_ + Enumeration<Fixed>::scratch_size(enumerated_, book.bits));
        moments_.reset(runner, graph_.max_degree);
        order_.reset(runner, graph_.max_degree);
        lane_beliefs_.reset(runner, size());
        for (Index v = 0; v < graph_.n_variables; ++v)
            for (int a = 0; a < size(); ++a)
                beliefs_[v * size() + a] =
                    greater(log_prior(book, soft, user_of(v), number_of(v), a), -4 * message_range);
    }

    int run() {
        // A task is a few million terms at most, so that Ctrl-C is noticed between tasks.
        const Index span =
            greater<Index>(1, lesser<Index>(64, Index(1) << 22 >> (book_.bits * enumerated_)));
        int iteration = 0;
        for (bool moved = true;
             moved && iteration < settings_.iterations && !stop_requested(runner_, 0);
             ++iteration) {
            moved = false;
            // At first every neighbour is uncertain, so enumerating more of them would gain little.
            allowed_ = lesser(enumerated_, settings_.min_degree + iteration / 3);
            for (int phase = 0; phase < n_phases; ++phase) {
                const Index first = graph_.first_node[phase], end = graph_.first_node[phase + 1];
                parallel_for(runner_, (end - first + span - 1) / span, [&](Index task, int worker) {
                    for (Index n = first + task * span; n < lesser(end, first + (task + 1) * span);
                         ++n)
                        updated_[n] = update(graph_.nodes[n], lagging_[n], iteration == 0, worker);
                });
                for (Index n = first; n < end; ++n)
                    if (updated_[n]) moved = true, apply_changes(graph_.nodes[n]);
            }
        }
        parallel_for(runner_, 1,
                     [&](Index, int worker) { write_output(lane_beliefs_.of(worker)); });
        return iteration;
    }

private:
    Index size() const { return Fixed ? Fixed : book_.alphabet; }
    int user_of(Index variable) const { return int(graph_.codewords[variable] / soft_.codewords); }
    int32_t number_of(Index variable) const {
        return int32_t(graph_.codewords[variable] % soft_.codewords);
    }

    void apply_changes(const CellNode& node) {
        const Index* const variables = &graph_.variables[node.first_edge];
        const float* change = &changes_[node.first_edge * size()];
        for (int i = 0, degree = node.degree; i < degree; ++i, change += size()) {
            float* const belief = &beliefs_[variables[i] * size()];
            for (Index a = 0; a < size(); a += Part::width)
                Part::store(belief + a, Part::load(belief + a) + Part::load(change + a));
        }
    }

    // What each neighbour believes without this cell, as log-weights and as moments of its image.
    void gather(const CellNode& node, float* logs, float* weights, Moments* moments) const {
        const Index count = node.degree * size(), first_entry = node.first_edge * size();
        const Index* variable = &graph_.variables[node.first_edge];
        const float *const beliefs = beliefs_.data(), *const messages = &messages_[first_entry];
        const float *const re = &graph_.image_re[first_entry], *const im =
                                                                   &graph_.image_im[first_entry];
        const Values zero = {};
        for (Index at = 0; at < count; at += size()) {
            const float* const belief = beliefs + *variable++ * size();
            auto cavity = [&](Index a) {
                return Part::load(belief + a) - Part::load(messages + at + a);
            };
            Values top = cavity(0);
            for (Index a = Part::width; a < size(); a += Part::width) top = greater(top, cavity(a));
            top = Part::largest(top);
            for (Index a = 0; a < size(); a += Part::width)
                Part::store(logs + at + a, greater(cavity(a) - top, zero - message_range));
        }
        for (Index i = 0; i < count; i += lanes) store(weights + i, power_of_two(load(logs + i)));
        for (Index at = 0; at < count; at += size()) {
            Values total = zero, mean_re = zero, mean_im = zero, spread = zero;
            for (Index a = at; a < at + size(); a += Part::width) {
                const Values weight = Part::load(weights + a);
                total += weight, mean_re += weight * Part::load(re + a),
                    mean_im += weight * Part::load(im + a);
            }
            const Values scale = 1.0f / Part::total(total);
            mean_re = Part::total(mean_re) * scale, mean_im = Part::total(mean_im) * scale;
            for (Index a = at; a < at + size(); a += Part::width) {
                const Values d_re = Part::load(re + a) - mean_re,
                             d_im = Part::load(im + a) - mean_im;
                spread += Part::load(weights + a) * (d_re * d_re + d_im * d_im);
            }
            *moments++ = {first(mean_re), first(mean_im), first(Part::total(spread) * scale)};
        }
    }

    bool inputs_moved(const CellNode& node, const Moments* moments, bool first_visit) {
        Moments* const seen = &seen_[node.first_edge];
        float shift = 0;
        for (int i = 0; i < node.degree; ++i) {
            const float re = moments[i].re - seen[i].re, im = moments[i].im - seen[i].im;
            shift += re * re + im * im + fabsf(moments[i].variance - seen[i].variance);
        }
        if (!first_visit && shift < settings_.tolerance * node.noise) return false;
        for (int i = 0; i < node.degree; ++i) seen[i] = moments[i];
        return true;
    }

    // Orders the neighbours from the least certain, and returns how many of them to enumerate.
    int choose(const CellNode& node, const Moments* moments, int* order) const {
        const int degree = node.degree;
        int notable = 0;
        for (int i = 0; i < degree; ++i) {
            order[i] = i;
            notable += moments[i].variance >= settings_.negligible * node.noise;
        }
        const int count = lesser(degree, lesser(allowed_, greater(notable, settings_.min_degree)));
        // Written without branches, which would be mispredicted.
        for (int m = 0; count < degree && m < count; ++m) {
            int best = m;
            float widest = moments[order[m]].variance;
            for (int i = m + 1; i < degree; ++i) {
                const float variance = moments[order[i]].variance;
                best += (i - best) * int(variance > widest);
                widest = greater(variance, widest);
            }
            const int chosen = order[best];
            order[best] = order[m], order[m] = chosen;
        }
        return count;
    }

    bool update(const CellNode& node, bool& lagging, bool first_visit, int worker) {
        float *const logs = floats_.of(worker), *const weights = logs + span_,
                     *const fresh = weights + span_;
        const float* const re = &graph_.image_re[node.first_edge * size()];
        const float* const im = &graph_.image_im[node.first_edge * size()];
        Moments* const moments = moments_.of(worker);
        int* const order = order_.of(worker);
        gather(node, logs, weights, moments);
        // A cell whose inputs have come to rest sends its messages once more, undamped.
        const bool moved = inputs_moved(node, moments, first_visit);
        if (!moved && !lagging) return false;
        lagging = moved && !first_visit && node.degree > 1 && settings_.damping > 0;
        const int count = choose(node, moments, order);

        Pair rest = node.y;
        float variance = node.noise;
        auto take_as_gaussian = [&](int from, int end) {
            for (int m = from; m < end; ++m) {
                const Moments& other = moments[order[m]];
                rest = {rest.re - other.re, rest.im - other.im};
                variance += other.variance;
            }
        };
        take_as_gaussian(count, node.degree);
        if (count) {
            Neighbour members[26];
            for (int m = 0; m < count; ++m) {
                const Index at = order[m] * size();
                members[m] = {re + at, im + at, logs + at, weights + at};
            }
            Enumeration<Fixed>(fresh + span_, enumerated_, book_.bits)
                .run(members, count, rest, variance);
            for (Index i = 0; i < node.degree * size(); i += lanes)
                store(fresh + i, logarithm(max(load(weights + i), 1e-37f)) - load(logs + i));
        }
        take_as_gaussian(0, count);
        for (int m = count; m < node.degree; ++m) {
            const Moments own = moments[order[m]];
            const float precision = log2_e / greater(variance - own.variance, node.noise);
            for (Index a = order[m] * size(), end = a + size(); a < end; a += Part::width) {
                const Values d_re = rest.re + own.re - Part::load(re + a),
                             d_im = rest.im + own.im - Part::load(im + a);
                Part::store(fresh + a, (d_re * d_re + d_im * d_im) * -precision);
            }
        }
        send(node, fresh, lagging ? 1.0f - settings_.damping : 1.0f);
        return true;
    }

    void send(const CellNode& node, const float* fresh, float step) {
        float *const messages = &messages_[node.first_edge * size()],
                     *const changes = &changes_[node.first_edge * size()];
        for (Index at = 0, count = node.degree * size(); at < count; at += size()) {
            Values top = Part::load(fresh + at);
            for (Index a = Part::width; a < size(); a += Part::width)
                top = greater(top, Part::load(fresh + at + a));
            top = Part::largest(top);
            for (Index a = at; a < at + size(); a += Part::width) {
                const Values old = Part::load(messages + a);
                const Values change =
                    step *
                    (greater(Part::load(fresh + a) - top, Values{} - 2 * message_range) - old);
                Part::store(changes + a, change), Part::store(messages + a, old + change);
            }
        }
    }

    void write_output(Vec* probabilities) const {
        float* const values = reinterpret_cast<float*>(probabilities);
        for (Index v = 0; v < graph_.n_variables;) {
            const int user = user_of(v);
            int32_t ids[lanes];
            for (int i = 0; i < lanes; ++i) {
                const bool active = v < graph_.n_variables && user_of(v) == user;
                for (Index a = 0; a < size(); ++a)
                    values[a * lanes + i] = active ? beliefs_[v * size() + a] : 0;
                ids[i] = active ? number_of(v++) : -1;
            }
            softmax(probabilities, int(size()));
            emit(book_, soft_, user, ids, probabilities);
        }
    }

    const Book& book_;
    const MpaSettings& settings_;
    const SoftData& soft_;
    Runner& runner_;
    const MpaGraph graph_;
    const int enumerated_;
    int allowed_ = 0;
    const Index span_;
    Buffer<float> beliefs_, messages_, changes_;
    Buffer<Moments> seen_;
    Buffer<bool> updated_, lagging_;
    Scratch<float> floats_;
    Scratch<Moments> moments_;
    Scratch<int> order_;
    Scratch<Vec> lane_beliefs_;
};

int mpa(const Book& book, const Link& link, const MpaSettings& settings, const SoftData& soft,
        Runner& runner) {
    if (book.alphabet == 2) return Mpa<2, Single>(book, link, settings, soft, runner).run();
    if (book.alphabet == 4) return Mpa<4, Quad>(book, link, settings, soft, runner).run();
    return Mpa<0, Quad>(book, link, settings, soft, runner).run();
}
