// What both forms of expectation propagation share: edge messages, the codeword denoiser, the
// schedule. docs/methods.md derives the updates.
#pragma once

struct Gaussian {
    Complex mean;
    Vec variance;
};

// A likelihood exp(2 Re(conj(x) pull) - precision |x|^2).
struct Evidence {
    Complex pull;
    Vec precision;
};

// Three planes a fixed distance apart. Small enough to live in registers during a loop.
struct Planes {
    float* cells;
    Index stride;

    Index at(int line, int position) const { return 3 * line * stride + position; }
    float& part(Index at, int which) const { return cells[at + which * stride]; }
    Gaussian read(Index at) const {
        return {{load(cells + at), load(cells + at + stride)}, load(cells + at + 2 * stride)};
    }
    void absorb(Index at, const Gaussian& change) const {
        const Gaussian old = read(at);
        store(cells + at, old.mean.re - change.mean.re);
        store(cells + at + stride, old.mean.im - change.mean.im);
        store(cells + at + 2 * stride, old.variance + change.variance);
    }
};

// The received cells less all messages: the residual, and the noise plus the messages' variances.
// Lines have spare cells at both ends, so that a vector may hang over either.
class Residuals {
public:
    Residuals(const Link& link, bool transposed)
        : link_(link),
          transposed_(transposed),
          length(transposed ? link.rows : link.columns),
          lines(transposed ? link.columns : link.rows),
          stride_(((whole_vectors(length) + 2) | 1) * lanes),
          cells_(3 * lines * stride_) {}

    Planes planes() const { return {cells_.data() + lanes, stride_}; }

    void restart() {
        for (int line = 0; line < lines; ++line) {
            float* const out = &planes().part(planes().at(line, 0), 0);
            for (Index i = 0; i < length; ++i) {
                const Index cell = transposed_ ? i * lines + line : Index(line) * length + i;
                out[i] = received(link_, 2 * cell);
                out[i + stride_] = received(link_, 2 * cell + 1);
                out[i + 2 * stride_] = link_.noise;
            }
        }
    }

    void write_misfit(float* misfit) const {
        for (int line = 0; line < lines; ++line)
            for (int first = 0; first < length; first += lanes) {
                const Gaussian cell = planes().read(planes().at(line, first));
                float values[lanes];
                const Vec variance = max(cell.variance, link_.noise);
                store(values, norm(cell.mean) / variance * (Vec(link_.noise) / variance));
                for (Index i = first; i < lesser(length, first + lanes); ++i)
                    misfit[transposed_ ? i * lines + line : Index(line) * length + i] =
                        values[i - first];
            }
    }

private:
    const Link& link_;
    const bool transposed_;

public:
    const int length, lines;

private:
    const Index stride_;
    Buffer<float> cells_;
};

// Where dividing a posterior by a likelihood gives no valid Gaussian, its variance grows 20-fold.
constexpr float least_kept_share = 0.05f;
constexpr Index prefetch_bytes = 4096;

// The cell as one edge sees it without its own message.
struct Cavity {
    Complex residual;
    Vec precision;
};

inline Cavity listen(const Gaussian& cell, const Gaussian& message, Complex gain, Vec power,
                     Vec noise, Evidence& total) {
    // Messages stream from memory, and the hardware does not look far enough ahead.
    for (size_t byte = 0; byte < sizeof message; byte += 64)
        prefetch(reinterpret_cast<const char*>(&message) + prefetch_bytes + byte);
    const Cavity cavity = {cell.mean + message.mean,
                           rough_inverse(max(cell.variance - message.variance, noise))};
    total.pull = conj_mul_add(gain * cavity.precision, cavity.residual, total.pull);
    total.precision = mul_add(power, cavity.precision, total.precision);
    return cavity;
}

// Divides the posterior by the cell's likelihood, and moves the message `step` of the way there.
// The variance may grow by 1 / least_share at most; the mean is chosen to match all the same.
inline Gaussian answer(const Gaussian& posterior, const Cavity& cavity, Complex gain, Vec power,
                       Vec least_share, Vec step, Gaussian& message) {
    const Complex mean = gain * posterior.mean;
    const Vec spread = power * posterior.variance;
    const Vec variance =
        spread * rough_inverse(max(mul_sub_from(spread, cavity.precision, 1.0f), least_share));
    const Complex target = mul_add(mean - cavity.residual, variance * cavity.precision, mean);
    const Gaussian change = {(target - message.mean) * step, (variance - message.variance) * step};
    message = {message.mean + change.mean, message.variance + change.variance};
    return change;
}

inline Gaussian image(const Gaussian& prior, Complex gain) {
    return {gain * prior.mean, norm(gain) * prior.variance};
}

template <class T> T* allocate(const Allocator& allocator, Index count) {
    float* const memory = allocator.allocate(
        allocator.owner, count * Index(sizeof(T) / sizeof(float)) + prefetch_bytes);
    if (!memory) throw_out_of_memory();
    return align<T>(memory);
}

// start sends the priors; update is an iteration; resend rebuilds the residuals from the messages.
enum class Pass { start, update, resend };

class EpState {
public:
    EpState(const Book& book, const Link& link, const Plan& plan, const EpSettings& settings,
            const SoftData& soft, const Allocator& allocator)
        : book(book),
          link(link),
          plan(plan),
          settings(settings),
          soft(soft),
          entries(book),
          gains(book, link),
          residuals(link, plan.along_doppler && !settings.in_time),
          counts(plan.n_bundles),
          points_(Index(entries.first[book.users]) * book.alphabet),
          unrest_(plan.n_blocks),
          awake_(plan.n_blocks),
          posteriors_(allocate<Vec>(allocator, plan.n_bundles * book.alphabet)) {
        memset(static_cast<void*>(posteriors_), 0, plan.n_bundles * book.alphabet * sizeof(Vec));
        for (int user = 0; user < book.users; ++user)
            for (Index e = entries.first[user]; e < entries.first[user + 1]; ++e)
                for (int a = 0; a < book.alphabet; ++a)
                    points_[e * book.alphabet + a] = codeword(book, user, a, entries.resource[e]);
        for (Index bundle = 0; bundle < plan.n_bundles; ++bundle)
            while (counts[bundle] < lanes && ids(bundle)[counts[bundle]] >= 0) ++counts[bundle];
    }

    const int32_t* ids(Index bundle) const { return plan.ids + bundle * lanes; }
    Index first_bundle(Index block, int user) const {
        return plan.first_bundle[block * book.users + user];
    }
    Index lane_offset(Index bundle, int user, int entry) const {
        return (bundle * book.resources + entries.resource[entries.first[user] + entry]) * lanes;
    }

    // Finds the codeword posterior from the evidence on each entry, and each entry's moments.
    // Returns how far the posteriors moved, summed over the lanes. weights is scratch for A
    // vectors.
    float denoise(Index bundle, int user, const Evidence* evidence, Gaussian* moments,
                  Vec* weights) {
        if (book.alphabet == 4) return denoise_with<4>(bundle, user, evidence, moments, weights);
        return denoise_with<0>(bundle, user, evidence, moments, weights);
    }

    template <int Fixed>
    float denoise_with(Index bundle, int user, const Evidence* evidence, Gaussian* moments,
                       Vec* scratch) {
        const int size = Fixed ? Fixed : book.alphabet, count = entries.count(user);
        const Pair* const points = &points_[Index(entries.first[user]) * size];
        Vec held[Fixed ? Fixed : 1];
        Vec *const weights = Fixed ? held : scratch, *const kept = &posteriors_[bundle * size];
        if (soft.prior_llr) log_priors(book, soft, user, ids(bundle), scratch);
        for (int a = 0; a < size; ++a) weights[a] = soft.prior_llr ? scratch[a] : 0.0f;
        for (int e = 0; e < count; ++e) {
            const Complex pull = evidence[e].pull * Vec(2 * log2_e);
            const Vec precision = evidence[e].precision * log2_e;
            for (int a = 0; a < size; ++a) {
                const Pair c = points[e * size + a];
                const Vec level = mul_sub_from(precision, c.re * c.re + c.im * c.im, weights[a]);
                weights[a] = mul_add(pull.re, c.re, mul_add(pull.im, c.im, level));
            }
        }
        softmax(weights, size);
        for (int e = 0; e < count; ++e) {
            Gaussian own = {{0.0f, 0.0f}, 0.0f};
            for (int a = 0; a < size; ++a)
                own.mean = mul_add(points[e * size + a], weights[a], own.mean);
            for (int a = 0; a < size; ++a)
                own.variance =
                    mul_add(norm(own.mean - points[e * size + a]), weights[a], own.variance);
            moments[e] = own;
        }
        Vec moved = 0.0f;
        for (int a = 0; a < size; ++a)
            moved += max(weights[a] - kept[a], 0.0f), kept[a] = weights[a];
        return sum(keep_lanes(moved, 0, counts[bundle]));
    }

    template <class Engine> int run(Engine&& engine, Runner& runner) {
        residuals.restart();
        sweep(engine, runner, Pass::start);
        int iteration = 0;
        while (iteration < settings.iterations && wake(iteration) && !stop_requested(runner, 0)) {
            // Far above the noise, the running sums' rounding errors would show.
            if (link.noise < 1e-4f && iteration % 4 == 3) {
                residuals.restart();
                sweep(engine, runner, Pass::resend);
            }
            sweep(engine, runner, Pass::update);
            ++iteration;
        }
        parallel_for(runner, plan.n_blocks, [&](Index block, int) {
            for (int user = 0; user < book.users; ++user)
                for (Index bundle = first_bundle(block, user);
                     bundle < first_bundle(block, user + 1); ++bundle)
                    emit(book, soft, user, ids(bundle), &posteriors_[bundle * book.alphabet]);
        });
        residuals.write_misfit(settings.misfit);
        return iteration;
    }

    const Book& book;
    const Link& link;
    const Plan& plan;
    const EpSettings& settings;
    const SoftData& soft;
    const Entries entries;
    const PathGains gains;
    Residuals residuals;
    Buffer<int> counts;  // of busy lanes in each bundle

private:
    // A block rests once its posteriors are still and the damped variances are below the noise.
    bool wake(int iteration) {
        const bool faded =
            pow(double(settings.damping), iteration) < 0.3 * link.noise && iteration >= 2;
        bool any = false;
        for (Index block = 0; block < plan.n_blocks; ++block) {
            const Index before = (block + plan.n_blocks - 1) % plan.n_blocks,
                        after = (block + 1) % plan.n_blocks;
            const float unrest =
                greater(unrest_[block], 0.25f * greater(unrest_[before], unrest_[after]));
            any |= awake_[block] = !faded || unrest >= settings.tolerance;
        }
        return any;
    }

    template <class Engine> void sweep(Engine& engine, Runner& runner, Pass pass) {
        for (Index parity = 0; parity < 2; ++parity)
            parallel_for(runner, (plan.n_tasks + 1 - parity) / 2, [&](Index half, int worker) {
                const Index task = 2 * half + parity;
                for (Index block = plan.first_block[task]; block < plan.first_block[task + 1];
                     ++block) {
                    if (pass == Pass::update && !awake_[block]) continue;
                    float moved = 0, busy = 1e-9f;
                    for (int user = 0; user < book.users && !stop_requested(runner, worker); ++user)
                        moved += engine.visit(block, user, pass, worker);
                    for (Index bundle = first_bundle(block, 0); bundle < first_bundle(block + 1, 0);
                         ++bundle)
                        busy += float(counts[bundle]);
                    if (pass == Pass::update) unrest_[block] = moved / busy;
                }
            });
    }

    Buffer<Pair> points_;  // (entries, A)
    Buffer<float> unrest_;
    Buffer<bool> awake_;
    Vec* const posteriors_;
};
