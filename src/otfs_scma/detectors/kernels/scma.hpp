// Plain SCMA by flooding sum-product in the probability domain, one block a lane.
// A resource's likelihood is a table with one axis a user; an iteration contracts it with the messages.
#pragma once

// A normaliser below this means that terms lost to underflow could matter.
constexpr float least_safe_mass = 1e-9f;

// Fixed > 0 is the alphabet size as a constant, which keeps a node's sums in registers.
template <int Fixed> class ScmaBatch {
public:
    static Index scratch_size(const Book& book, const ScmaGraph& graph) {
        const Index messages = (2 * graph.n_edges + book.users + 3) * Index(book.alphabet);
        return 2 * (book.resources + graph.n_edges) + graph.first_term[book.resources] + 4 * graph.most_terms + messages;
    }

    ScmaBatch(const Book& book, const ScmaGraph& graph, const ScmaBlocks& blocks, const SoftData& soft, Vec* scratch)
        : book_(book), graph_(graph), blocks_(blocks), soft_(soft), inputs_(scratch),
          tables_(inputs_ + 2 * (book.resources + graph.n_edges)), work_(tables_ + graph.first_term[book.resources]),
          to_user_(work_ + 4 * graph.most_terms), to_resource_(to_user_ + graph.n_edges * size()),
          priors_(to_resource_ + graph.n_edges * size()), images_(priors_ + book.users * size()),
          belief_(images_ + 2 * size()) {}

    template <class Stop> void detect(Index first_block, double* exact_scratch, Stop stop) {
        int32_t ids[lanes];
        for (int i = 0; i < lanes; ++i) ids[i] = first_block + i < soft_.codewords ? int32_t(first_block + i) : -1;
        read_inputs(ids);
        for (int k = 0; k < book_.resources; ++k) fill_table(k);
        for (int j = 0; j < book_.users; ++j) {
            log_priors(book_, soft_, j, ids, priors_ + j * size());
            softmax(priors_ + j * size(), int(size()));
            for (int e = graph_.first[j]; e < graph_.first[j + 1]; ++e)
                for (int a = 0; a < size(); ++a) to_resource_[e * size() + a] = priors_[j * size() + a];
        }
        least_mass_ = 1.0f;
        for (int iteration = 0; iteration < blocks_.iterations && !stop(); ++iteration) {
            for (int e = 0; iteration && e < graph_.n_edges; ++e) combine(graph_.user[e], e, to_resource_ + e * size());
            for (int k = 0; k < book_.resources; ++k) update_resource(k);
        }
        for (int j = 0; j < book_.users; ++j) {
            combine(j, -1, belief_);
            emit(book_, soft_, j, ids, belief_);
        }
        float least[lanes];
        store(least, least_mass_);
        for (int i = 0; i < lanes && ids[i] >= 0; ++i)
            if (!(least[i] >= least_safe_mass)) redo_exactly(ids[i], i, exact_scratch, stop);
    }

private:
    Index size() const { return Fixed ? Fixed : book_.alphabet; }

    // Scales each block by its own noise, so that no block depends on its neighbours in the batch.
    void read_inputs(const int32_t* ids) {
        const int resources = book_.resources, n_edges = graph_.n_edges;
        const double unit[2] = {1, 0}, codeword_scale = blocks_.codeword_scale;
        float* const out = reinterpret_cast<float*>(inputs_);
        for (int i = 0; i < lanes; ++i) {
            const Index block = ids[i] < 0 ? ids[0] : ids[i];
            const double* y = blocks_.y + 2 * block * resources;
            auto gain = [&](int e) {
                if (!blocks_.gains) return unit;
                return blocks_.gains + 2 * ((block * book_.users + graph_.user[e]) * resources + graph_.resource[e]);
            };
            double y_peak = 0, gain_peak = 0;
            for (int part = 0; part < 2 * resources; ++part) y_peak = greater(y_peak, fabs(y[part]));
            for (int e = 0; e < n_edges; ++e) gain_peak = greater(gain_peak, fabs(gain(e)[0]) + fabs(gain(e)[1]));
            const double floor = 1e-5 * greater(y_peak, gain_peak * codeword_scale) + 1e-150;
            const double scale = sqrt(double(log2_e)) / greater(blocks_.noise_deviation, floor);
            for (int part = 0; part < 2 * resources; ++part) out[part * lanes + i] = float(y[part] * scale);
            for (int e = 0; e < n_edges; ++e)
                for (int part = 0; part < 2; ++part)
                    out[(2 * (resources + e) + part) * lanes + i] = float(gain(e)[part] * (codeword_scale * scale));
        }
    }

    void fill_table(int k) {
        const int degree = graph_.degree(k);
        Vec* const table = tables_ + graph_.first_term[k];
        Complex* const residuals = reinterpret_cast<Complex*>(work_);
        Complex* const images = reinterpret_cast<Complex*>(images_);
        const Complex* const inputs = reinterpret_cast<const Complex*>(inputs_);
        residuals[0] = inputs[k];
        Vec nearest = 1e38f;
        Index count = 1;
        for (int m = 0; m < degree; ++m, count *= size()) {
            const int e = graph_.member[graph_.first_member[k] + m];
            for (int a = 0; a < size(); ++a)
                images[a] = inputs[book_.resources + e] * Complex(codeword(book_, graph_.user[e], a, k));
            for (Index prefix = count - 1; prefix >= 0; --prefix) {
                const Complex rest = residuals[prefix];
                if (m + 1 < degree) {
                    for (int a = 0; a < size(); ++a) residuals[prefix * size() + a] = rest - images[a];
                    continue;
                }
                Vec near = 1e38f;
                for (int a = 0; a < size(); ++a) near = min(near, table[prefix * size() + a] = norm(rest - images[a]));
                nearest = min(nearest, near);
            }
        }
        for (Index term = 0; degree && term < count; ++term) table[term] = power_of_two(nearest - table[term]);
    }

    // One pass over the last axis gives both that user's message and the table without the axis.
    void contract(const Vec* table, Index count, const Vec* weights, int edge, Vec* reduced) {
        Vec held_in[Fixed ? Fixed : 1], held_out[Fixed ? Fixed : 1];
        Vec* const in = Fixed ? held_in : to_resource_ + edge * size();
        Vec* const out = Fixed ? held_out : to_user_ + edge * size();
        for (int a = 0; a < size(); ++a) in[a] = to_resource_[edge * size() + a], out[a] = 0.0f;
        for (Index prefix = 0; prefix < count; ++prefix, table += size()) {
            const Vec weight = weights[prefix];
            Vec total = table[0] * in[0];
            out[0] = mul_add(table[0], weight, out[0]);
            for (int a = 1; a < size(); ++a) {
                total = mul_add(table[a], in[a], total);
                out[a] = mul_add(table[a], weight, out[a]);
            }
            reduced[prefix] = total;
        }
        for (int a = 0; a < size(); ++a) to_user_[edge * size() + a] = out[a];
    }

    void update_resource(int k) {
        const int degree = graph_.degree(k);
        if (!degree) return;
        const int* const edges = &graph_.member[graph_.first_member[k]];
        // Level m holds the joint weights of the first m users.
        Vec* level = work_;
        Index count = 1;
        level[0] = 1.0f;
        for (int m = 0; m + 1 < degree; ++m, level += count, count *= size())
            for (Index prefix = 0; prefix < count; ++prefix) {
                const Vec weight = level[prefix];
                for (int a = 0; a < size(); ++a)
                    level[count + prefix * size() + a] = weight * to_resource_[edges[m] * size() + a];
            }
        const Vec* table = tables_ + graph_.first_term[k];
        Vec* const reduced = work_ + 2 * graph_.most_terms;
        for (int m = degree - 1; m >= 0; --m, count /= size(), level -= count, table = reduced)
            contract(table, count, level, edges[m], reduced);
        least_mass_ = min(reduced[0], least_mass_);
    }

    // The user's probabilities from its prior and all messages but the one on edge `without`.
    void combine(int user, int without, Vec* out) {
        const Vec* product = soft_.prior_llr ? priors_ + user * size() : nullptr;
        for (int e = graph_.first[user]; e < graph_.first[user + 1]; ++e) {
            if (e == without) continue;
            const Vec* const message = to_user_ + e * size();
            Vec total = least_probability;
            for (int a = 0; a < size(); ++a) total += message[a];
            Vec scale = Vec(1.0f) / total;
            for (int a = 0; a < size(); ++a) out[a] = product ? message[a] * scale * product[a] : message[a] * scale;
            if (product) {
                total = least_probability;
                for (int a = 0; a < size(); ++a) total += out[a];
                least_mass_ = min(total, least_mass_);
                scale = Vec(1.0f) / total;
                for (int a = 0; a < size(); ++a) out[a] = out[a] * scale;
            }
            product = out;
        }
        for (int a = 0; product != out && a < size(); ++a) out[a] = priors_[user * size() + a];
    }

    template <class Stop> void redo_exactly(int32_t block, int lane, double* scratch, Stop stop) {
        ExactScma exact(book_, graph_, soft_, block, scratch);
        exact.set_metrics(reinterpret_cast<const float*>(inputs_) + lane, lanes);
        for (int iteration = 0; iteration < blocks_.iterations && !stop(); ++iteration) exact.iterate();
        int32_t ids[lanes] = {block, -1};
        for (int j = 0; j < book_.users; ++j) {
            const double* weights = exact.final_belief(j);
            for (int a = 0; a < size(); ++a) belief_[a] = float(weights[a]);
            softmax(belief_, int(size()));
            emit(book_, soft_, j, ids, belief_);
        }
    }

    const Book& book_;
    const ScmaGraph& graph_;
    const ScmaBlocks& blocks_;
    const SoftData& soft_;
    Vec *const inputs_, *const tables_, *const work_, *const to_user_, *const to_resource_;
    Vec *const priors_, *const images_, *const belief_;
    Vec least_mass_;
};

template <int Fixed> void scma_with(const Book& book, const ScmaBlocks& blocks, const SoftData& soft, Runner& runner) {
    const ScmaGraph graph(book);
    Scratch<Vec> scratch;
    Scratch<double> exact_scratch;
    scratch.reset(runner, ScmaBatch<Fixed>::scratch_size(book, graph));
    exact_scratch.reset(runner, ExactScma::scratch_size(book, graph));
    // Tasks are short enough to notice Ctrl-C between them, unless one batch is long by itself.
    const Index work = graph.first_term[book.resources] * greater(blocks.iterations, 1);
    const Index span = lanes * greater<Index>(1, (Index(1) << 16) / work);
    parallel_for(runner, (soft.codewords + span - 1) / span, [&](Index task, int worker) {
        ScmaBatch<Fixed> batch(book, graph, blocks, soft, scratch.of(worker));
        auto stop = [&] { return span == lanes && stop_requested(runner, worker); };
        for (Index block = task * span; block < lesser(soft.codewords, (task + 1) * span); block += lanes)
            batch.detect(block, exact_scratch.of(worker), stop);
    });
}

void scma(const Book& book, const ScmaBlocks& blocks, const SoftData& soft, Runner& runner) {
    switch (book.alphabet) {
        case 4: return scma_with<4>(book, blocks, soft, runner);
        case 8: return scma_with<8>(book, blocks, soft, runner);
        case 16: return scma_with<16>(book, blocks, soft, runner);
        default: return scma_with<0>(book, blocks, soft, runner);
    }
}
