// Paths with any Doppler on one tap: greedy selection on a fine grid, with joint Gauss-Newton
// refinement.
#include "algebra.hpp"

namespace otfs {
namespace {

constexpr double two_pi = 6.283185307179586;
constexpr int points_per_bin = 3;
constexpr double longest_step = 0.35;
// Bounds the work of one beam search to about a second.
constexpr double beam_budget = 7e7;

// Least squares for given Dopplers. An atom is its shared part, then its user's own part.
class Model {
public:
    Model(const Series& series, const Prices& prices, double ridge)
        : s_(&series), prices_(&prices), ridge_(ridge) {}

    std::vector<Path> paths;
    std::vector<Number> shared_residual, own_residual;
    double residual = 0;

    int size() const { return int(paths.size()); }
    std::vector<int> counts() const {
        std::vector<int> found(s_->users);
        for (const Path& path : paths) ++found[path.user];
        return found;
    }
    double cost() const { return residual + prices_->of(counts()); }

    void solve() {
        const int n = s_->length, count = size();
        build_atoms();
        for (auto& moment : moments_) moment.resize(size_t(count) * count);
        for (int i = 0; i < count; ++i)
            for (int k = 0; k <= i; ++k) {
                Moments sums = inner(atom(i), atom(k), 0);
                if (s_->own && paths[i].user == paths[k].user) {
                    const Moments own = inner(atom(i) + n, atom(k) + n, s_->lag);
                    for (int order = 0; order < 3; ++order) sums.of[order] += own.of[order];
                }
                for (int order = 0; order < 3; ++order)
                    moments_[order][k * count + i] =
                        std::conj(moments_[order][i * count + k] = sums.of[order]);
            }
        factor_.factor(count, ridge_, [&](int i, int k) { return moments_[0][i * count + k]; });
        shared_residual.assign(s_->shared, s_->shared + n);
        if (s_->own) own_residual.assign(s_->own, s_->own + Index(n) * s_->users);
        std::vector<Number> gains(count);
        for (int i = 0; i < count; ++i) gains[i] = match(i).of[0];
        factor_.solve(gains.data());
        residual = 0;
        for (int i = 0; i < count; ++i) {
            paths[i].gain = gains[i];
            residual += ridge_ * power(gains[i]);
            subtract_scaled(shared_residual.data(), gains[i], atom(i), n);
            if (s_->own)
                subtract_scaled(&own_residual[Index(paths[i].user) * n], gains[i], atom(i) + n, n);
        }
        for (Number value : shared_residual) residual += power(value);
        for (Number value : own_residual) residual += power(value);
    }

    // Gauss-Newton on the Dopplers with the gains projected out, until a step gains less than a
    // small part of one noise variance plus `roughness` times the residual beyond the noise.
    void refine(int& steps, double roughness = 0) {
        solve();
        for (int round = 0; round < 30 && size(); ++round, ++steps) {
            const double enough =
                0.03 +
                roughness *
                    std::max(residual - double(shared_residual.size() + own_residual.size()), 0.0);
            std::vector<Number> step;
            if (!(newton_step(step) > enough)) return;
            const std::vector<Path> before = paths;
            const double old_residual = residual;
            for (double share = 1; !(residual < old_residual) && share > 0.01; share /= 4) {
                for (int i = 0; i < size(); ++i) {
                    const double move =
                        share * std::clamp(step[i].real(), -longest_step, longest_step);
                    paths[i].position =
                        std::clamp(before[i].position + move, -s_->max_doppler, s_->max_doppler);
                }
                solve();
            }
            if (!(residual < old_residual)) return paths = before, solve();
            if (old_residual - residual < enough) return;
        }
    }

    double variance(int i) { return factor_.inverse_diagonal(i); }

    Model emptied() const { return Model(*s_, *prices_, ridge_); }

    Model without(int index) const {
        Model rest = emptied();
        rest.paths = paths;
        if (index >= 0) rest.paths.erase(rest.paths.begin() + index);
        return rest;
    }

private:
    struct Moments {
        Number of[3];
    };

    const Number* atom(int i) const { return &atoms_[Index(i) * 2 * s_->length]; }

    void build_atoms() {
        const int n = s_->length;
        atoms_.resize(Index(size()) * 2 * n);
        for (int i = 0; i < size(); ++i) {
            const Path& path = paths[i];
            const Number step = std::polar(1.0, two_pi * path.position / n),
                         *pilot = s_->pilots + Index(path.user) * n;
            const Number own =
                s_->own ? s_->weights[path.user] * std::polar(1.0, two_pi * path.position * s_->lag)
                        : 0.0;
            Number phase = 1, *out = &atoms_[Index(i) * 2 * n];
            for (int t = 0; t < n; ++t, phase = times(phase, step))
                out[t] = times(pilot[t], phase), out[n + t] = times(own, phase);
        }
    }

    // Sums of conj(a) b times the 0th, 1st and 2nd power of the phase that a Doppler bin has
    // turned.
    Moments inner(const Number* a, const Number* b, double lag) const {
        Moments sums = {};
        double angle = two_pi * (lag - 0.5);
        const double step = two_pi / s_->length;
        for (int t = 0; t < s_->length; ++t, angle += step) {
            const Number product = conj_times(a[t], b[t]), weighted = product * angle;
            sums.of[0] += product, sums.of[1] += weighted, sums.of[2] += weighted * angle;
        }
        return sums;
    }

    Moments match(int i) const {
        Moments sums = inner(atom(i), shared_residual.data(), 0);
        if (!s_->own) return sums;
        const Moments own =
            inner(atom(i) + s_->length, &own_residual[Index(paths[i].user) * s_->length], s_->lag);
        return sums.of[0] += own.of[0], sums.of[1] += own.of[1], sums;
    }

    // Returns the decrease of the residual that the step promises.
    double newton_step(std::vector<Number>& step) const {
        const int count = size();
        std::vector<Number> whitened(size_t(count) * count);
        std::vector<double> slope(count);
        for (int k = 0; k < count; ++k) {
            for (int i = 0; i < count; ++i) whitened[k * count + i] = moments_[1][i * count + k];
            factor_.forward(&whitened[k * count]);
            slope[k] = conj_times(paths[k].gain, match(k).of[1]).imag();
            // A path held at the edge of the range must not keep the others from settling.
            if (std::abs(paths[k].position) >= s_->max_doppler && slope[k] * paths[k].position > 0)
                slope[k] = 0;
        }
        Cholesky curvature;
        curvature.factor(count, 1.0, [&](int i, int k) {
            Number value = moments_[2][i * count + k];
            for (int m = 0; m < count; ++m)
                value -= conj_times(whitened[i * count + m], whitened[k * count + m]);
            return Number(conj_times(paths[i].gain, times(value, paths[k].gain)).real());
        });
        step.assign(slope.begin(), slope.end());
        curvature.solve(step.data());
        double promise = 0;
        for (int k = 0; k < count; ++k) promise += slope[k] * step[k].real();
        return promise;
    }

    const Series* s_;
    const Prices* prices_;
    double ridge_;
    std::vector<Number> atoms_, moments_[3];
    Cholesky factor_;
};

class Search {
public:
    Search(const OffGridSearch& grid, const Series& series, const Prices& prices,
           Interrupt& interrupt)
        : grid_(grid),
          s_(series),
          prices_(prices),
          interrupt_(interrupt),
          observations_(double(series.length) * (series.own ? series.users + 1 : 1)),
          max_size_(std::min(series.length / 2 + 1, 5 * series.users + 10)) {}

    int steps = 0;

    bool explains(const Model& model) const {
        return model.residual <= plausible_residual(observations_ - 1.5 * model.size());
    }

    // A wrong fit shows as a large residual, or as more paths than a sparse channel has.
    bool is_doubtful(const Model& model) const {
        const std::vector<int> counts = model.counts();
        const bool one_each = *std::max_element(counts.begin(), counts.end()) <= 1;
        return !explains(model) || !(one_each || 3.7 * model.size() <= s_.reached);
    }

    // Adds the best-matching path while that pays, and drops those that later ones made needless.
    void descend(Model& model) {
        for (int round = 0; round < 2 * max_size_ && model.size() < max_size_ && !interrupt_.poll();
             ++round) {
            if (!add_first_that_pays(model, find_peaks(model))) break;
            prune(model, false);
        }
        prune(model, true);
    }

    // Grows the `width` cheapest fits of each size, and descends from the cheapest of all.
    Model beam(Model best, size_t width, int depth) {
        best.solve();
        std::vector<Model> fits{best}, next;
        for (int size = 1; size <= depth && !explains(best) && !fits.empty(); ++size) {
            next.clear();
            for (const Model& parent : fits) {
                const std::vector<Path> peaks = find_peaks(parent);
                const size_t count = std::min(peaks.size(), size == 1   ? 2 * width
                                                            : width > 3 ? 8
                                                                        : 4);
                for (size_t i = 0; i < count && !interrupt_.poll(); ++i)
                    next.push_back(extended(parent, peaks[i]));
            }
            std::sort(next.begin(), next.end(),
                      [](const Model& a, const Model& b) { return a.cost() < b.cost(); });
            fits.clear();
            for (Model& fit : next)
                if (fits.size() < width &&
                    std::none_of(fits.begin(), fits.end(),
                                 [&](const Model& kept) { return alike(kept, fit); }))
                    fits.push_back(std::move(fit));
            if (!fits.empty() && fits[0].cost() < best.cost()) best = fits[0];
        }
        prune(best, true);
        descend(best);
        return best;
    }

private:
    static bool alike(const Model& a, const Model& b) {
        return std::all_of(a.paths.begin(), a.paths.end(),
                           [&](const Path& path) {
                               return std::any_of(
                                   b.paths.begin(), b.paths.end(), [&](const Path& other) {
                                       return other.user == path.user &&
                                              std::abs(other.position - path.position) < 0.3;
                                   });
                           }) &&
               a.counts() == b.counts();
    }

    Model extended(const Model& model, const Path& path) {
        Model trial = model.without(-1);
        trial.paths.push_back(path);
        // Until the last paths are in, a rough fit serves the next choice as well as a fine one.
        trial.refine(steps, 0.02);
        return trial;
    }

    bool add_first_that_pays(Model& model, const std::vector<Path>& peaks) {
        const size_t tries = explains(model) ? 2 : 4;
        for (size_t i = 0; i < std::min(tries, peaks.size()); ++i) {
            if (peaks[i].variance < 0.5 * prices_.opening[s_.users - 1]) break;
            Model trial = extended(model, peaks[i]);
            if (trial.cost() < model.cost()) return model = std::move(trial), true;
        }
        return false;
    }

    // A thorough pass also tries to merge the paths of one user.
    void prune(Model& model, bool thorough) {
        if (thorough) model.refine(steps);
        for (int i = model.size() - 1; i >= 0 && !interrupt_.poll(); --i) {
            const Path& path = model.paths[i];
            const bool weak = power(path.gain) < model.variance(i) * prices_.further;
            const bool crowded =
                thorough &&
                std::any_of(model.paths.begin(), model.paths.end(), [&](const Path& other) {
                    return &other != &path && other.user == path.user &&
                           std::abs(other.position - path.position) < 1;
                });
            if (!weak && !crowded) continue;
            Model trial = model.without(i);
            trial.refine(steps, thorough ? 0 : 0.02);
            if (trial.cost() < model.cost()) model = std::move(trial);
        }
    }

    // Local maxima of the residual's match with each user's atoms, best first. Their size is in
    // `variance`.
    std::vector<Path> find_peaks(const Model& model) const {
        const size_t count = grid_.dopplers.size();
        std::vector<Path> peaks;
        std::vector<float> re(count), im(count);
        std::vector<double> sizes(count + 2);
        for (int user = 0; user < s_.users; ++user) {
            if (!prices_.allowed[user]) continue;
            std::fill(re.begin(), re.end(), 0.0f), std::fill(im.begin(), im.end(), 0.0f);
            auto transform = [&](auto sample) {
                for (int t = 0; t < s_.length; ++t) {
                    const Number value = sample(Index(user) * s_.length + t, t);
                    const float a = float(value.real()), b = float(value.imag());
                    const float *c = &grid_.re[t * count], *d = &grid_.im[t * count];
                    for (size_t f = 0; f < count; ++f)
                        re[f] += a * c[f] - b * d[f], im[f] += a * d[f] + b * c[f];
                }
            };
            if (s_.own) {
                transform([&](Index at, int) { return s_.weights[user] * model.own_residual[at]; });
                for (size_t f = 0; f < count; ++f) {
                    const Number turned = times(
                        {re[f], im[f]}, std::polar(1.0, -two_pi * grid_.dopplers[f] * s_.lag));
                    re[f] = float(turned.real()), im[f] = float(turned.imag());
                }
            }
            transform([&](Index at, int t) {
                return conj_times(s_.pilots[at], model.shared_residual[t]);
            });
            for (size_t f = 0; f < count; ++f) sizes[f + 1] = power({re[f], im[f]});
            for (size_t f = 0; f < count; ++f)
                if (sizes[f + 1] > sizes[f] && sizes[f + 1] >= sizes[f + 2])
                    peaks.push_back({user, grid_.dopplers[f], 0, sizes[f + 1]});
        }
        std::sort(peaks.begin(), peaks.end(),
                  [](const Path& a, const Path& b) { return a.variance > b.variance; });
        return peaks;
    }

    const OffGridSearch& grid_;
    const Series& s_;
    const Prices& prices_;
    Interrupt& interrupt_;
    const double observations_;
    const int max_size_;
};

}  // namespace

OffGridSearch::OffGridSearch(const Series& shape) {
    const int reach = int(shape.max_doppler * points_per_bin);
    for (int f = -reach; f <= reach; ++f) dopplers.push_back(double(f) / points_per_bin);
    re.resize(dopplers.size() * shape.length), im.resize(re.size());
    for (size_t f = 0; f < dopplers.size(); ++f) {
        const Number step = std::polar(1.0, -two_pi * dopplers[f] / shape.length);
        Number phase = 1;
        for (size_t at = f; at < re.size(); at += dopplers.size(), phase = times(phase, step))
            re[at] = float(phase.real()), im[at] = float(phase.imag());
    }
}

Fit OffGridSearch::run(const Series& series, const Prices& prices, const std::vector<Path>& start,
                       Interrupt& interrupt) const {
    Model empty(series, prices, 0);
    empty.solve();
    // A prior as wide as the tap's energy keeps two close paths from cancelling with huge gains.
    Model best(series, prices, 1 / (empty.residual + 1e3));
    for (const Path& path : start)
        if (prices.allowed[path.user]) best.paths.push_back(path);
    Search search(*this, series, prices, interrupt);
    best.refine(search.steps);
    search.descend(best);

    for (size_t width = 3; width <= 81 && !series.own && search.is_doubtful(best); width *= 3) {
        const int depth = std::min(best.size() + 2, int(series.reached / 2));
        if (double(width) * depth * depth * depth * series.length > beam_budget) break;
        Model found = search.beam(best.emptied(), width, depth);
        if (found.cost() < best.cost()) best = std::move(found);
    }
    for (int i = 0; i < best.size(); ++i) best.paths[i].variance = best.variance(i);
    return {best.paths, best.residual, search.steps};
}

}  // namespace otfs
