// Finds the support of least residual plus price, by local moves and, when in doubt, a beam search.
#include <unordered_set>

#include "algebra.hpp"

namespace otfs {
namespace {

// A column that the support already spans to within this share of its energy is never added.
constexpr double least_novelty = 1e-5;
// Roughly the multiplications that one beam search may take.
constexpr double beam_budget = 6e7;

uint64_t column_key(int column) {
    uint64_t key = (uint64_t(column) + 1) * 0x9E3779B97F4A7C15u;
    key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9u;
    return key ^ key >> 27;
}

// A least-squares fit, with what it takes to price every addition, removal and swap.
struct Model {
    Model(const Tap& given, const Prices& price_list)
        : tap(&given),
          prices(&price_list),
          counts(given.users),
          matches(given.correlation, given.correlation + given.columns),
          novelty(given.columns, 1.0),
          residual(given.energy) {}

    int size() const { return int(support.size()); }
    double cost() const { return residual + prices->of(counts); }
    const Number* row(int i) const { return &projections[Index(i) * tap->columns]; }
    bool admits(int column) const { return prices->allowed[column % tap->users]; }

    double price_of_adding(int user) const {
        return counts[user] ? prices->further : prices->opening[opened];
    }
    double change_on_adding(int column) const {
        if (!(novelty[column] > least_novelty) || !admits(column)) return HUGE_VAL;
        return price_of_adding(column % tap->users) - power(matches[column]) / novelty[column];
    }

    void count(int column, int change) {
        int& paths = counts[column % tap->users];
        opened += (paths + change > 0) - (paths > 0);
        paths += change;
    }

    void add(int column) {
        const Index n = tap->columns;
        const Number* gram = tap->gram + column * n;
        projections.insert(projections.end(), gram, gram + n);
        Number* fresh = &projections[size() * n];
        for (int i = 0; i < size(); ++i) subtract_scaled(fresh, gram[support[i]], row(i), n);
        const double scale = 1 / std::max(novelty[column], 1e-12);
        const Number gain = matches[column] * scale;
        residual -= power(matches[column]) * scale;
        for (Index k = 0; k < n; ++k) {
            matches[k] -= conj_times(fresh[k], gain);
            novelty[k] -= power(fresh[k]) * scale;
            fresh[k] *= scale;
        }
        for (int i = 0; i < size(); ++i) {
            const Number overlap = row(i)[column];
            gains[i] -= times(overlap, gain);
            variances[i] += power(overlap) * scale;
            subtract_scaled(&projections[i * n], overlap, fresh, n);
        }
        support.push_back(column), gains.push_back(gain), variances.push_back(scale);
        count(column, 1);
        key ^= column_key(column);
    }

    Model without(int index) const {
        Model rest(*tap, *prices);
        for (int i = 0; i < size(); ++i)
            if (i != index) rest.add(support[i]);
        return rest;
    }

    const Tap* tap;
    const Prices* prices;
    std::vector<int> support, counts;
    std::vector<Number> gains,
        projections;  // projections: each column's coefficients on the support
    std::vector<double> variances;
    std::vector<Number> matches;  // of each column with the residual
    std::vector<double> novelty;  // each column's energy outside the support's span
    double residual;
    int opened = 0;
    uint64_t key = 0;
};

struct Move {
    double change = -1e-3;
    int out = -1, in = -1;
};

void consider_swaps(Model& model, int out, Move& best) {
    const double loss = power(model.gains[out]) / model.variances[out];
    model.count(model.support[out], -1);
    const double change = loss - model.price_of_adding(model.support[out] % model.tap->users);
    if (change < best.change) best = {change, out, -1};
    const Number* overlap = model.row(out);
    const double scale = 1 / model.variances[out];
    const Number freed = model.gains[out] * scale;
    for (int column = 0; column < model.tap->columns; ++column) {
        const double novelty = model.novelty[column] + power(overlap[column]) * scale;
        const double explained = power(model.matches[column] + conj_times(overlap[column], freed));
        if (!(explained > (change - best.change) * novelty) || novelty < least_novelty) continue;
        if (column == model.support[out] || !model.admits(column)) continue;
        const double total =
            change + model.price_of_adding(column % model.tap->users) - explained / novelty;
        if (total < best.change) best = {total, out, column};
    }
    model.count(model.support[out], 1);
}

// Adds while that pays, then tries removals and swaps, until no single move lowers the cost.
void descend(Model& model, int max_size, int& moves, Interrupt& interrupt) {
    for (int step = 0; step < 8 * max_size + 8 && !interrupt.poll(); ++step, ++moves) {
        Move best;
        for (int column = 0; model.size() < max_size && column < model.tap->columns; ++column)
            if (const double change = model.change_on_adding(column); change < best.change)
                best = {change, -1, column};
        if (best.in < 0)
            for (int out = 0; out < model.size(); ++out) consider_swaps(model, out, best);
        if (best.out < 0 && best.in < 0) return;
        if (best.out >= 0) model = model.without(best.out);
        if (best.in >= 0) model.add(best.in);
    }
}

// Grows the `width` cheapest supports of each size, and descends from the cheapest of all.
Model beam_search(const Model& empty, size_t width, int depth, int max_size, int& moves,
                  Interrupt& interrupt) {
    struct Child {
        double cost;
        int parent, column;
    };
    std::vector<Model> beam{empty}, next;
    std::vector<Child> children;
    std::unordered_set<uint64_t> taken;
    Model best = empty;
    for (int size = 1; size <= depth && !interrupt.poll(); ++size, ++moves) {
        children.clear(), next.clear(), taken.clear();
        for (int parent = 0; parent < int(beam.size()); ++parent) {
            const double cost = beam[parent].cost();
            for (int column = 0; column < empty.tap->columns; ++column)
                if (const double change = beam[parent].change_on_adding(column); change < HUGE_VAL)
                    children.push_back({cost + change, parent, column});
        }
        const auto cheaper = [](const Child& a, const Child& b) { return a.cost < b.cost; };
        const auto end = children.begin() + std::min(children.size(), 4 * width);
        std::partial_sort(children.begin(), end, children.end(), cheaper);
        for (auto child = children.begin(); child != end && next.size() < width; ++child) {
            if (!taken.insert(beam[child->parent].key ^ column_key(child->column)).second) continue;
            next.push_back(beam[child->parent]);
            next.back().add(child->column);
        }
        if (next.empty()) break;
        std::swap(beam, next);
        if (beam[0].cost() < best.cost())
            best = beam[0];
        else if (best.size() + 1 < size)
            break;
    }
    descend(best, max_size, moves, interrupt);
    return best;
}

}  // namespace

Fit stepwise_search(const Tap& tap, const Prices& prices, Interrupt& interrupt) {
    const int max_size =
        int(std::min({double(tap.columns), tap.observations, 16.0 * tap.users + 48}));
    const Model empty(tap, prices);
    Fit fit;
    Model best = empty;
    descend(best, max_size, fit.iterations, interrupt);
    // A wrong support shows as a large residual, or as more paths than a sparse channel has.
    for (size_t width = 8; width <= 512; width *= 4) {
        const bool explained = best.residual <= plausible_residual(tap.observations - best.size());
        const bool sparse = best.size() == best.opened || 4 * best.size() <= tap.observations;
        const int depth = std::min(max_size, best.size() + 2);
        if ((explained && sparse) || double(width) * depth * depth * tap.columns > beam_budget)
            break;
        if (explained && width > 32 && 2 * best.size() <= tap.observations &&
            best.size() <= best.opened + 1)
            break;
        const Model found = beam_search(empty, width, depth, max_size, fit.iterations, interrupt);
        if (found.cost() < best.cost()) best = found;
    }
    fit.residual = best.residual;
    for (int i = 0; i < best.size(); ++i)
        fit.paths.push_back({best.support[i] % tap.users, double(best.support[i] / tap.users),
                             best.gains[i], best.variances[i]});
    return fit;
}

}  // namespace otfs
