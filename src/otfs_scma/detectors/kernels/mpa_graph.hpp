// The factor graph between received cells and the codewords that are still open.
#pragma once

// Cells are updated in this many groups, each from the beliefs that the groups before it left.
constexpr int n_phases = 8;
inline int phase_of(Index cell) { return int(uint32_t(cell) * 2654435761u >> 29); }

struct CellNode {
    Index first_edge;
    int degree;
    Pair y;       // less the mean of the settled codewords
    float noise;  // plus their variance
};

struct MpaGraph {
    MpaGraph(const Book& book, const Link& link, const MpaSettings& settings, const SoftData& soft)
        : book_(book),
          link_(link),
          settings_(settings),
          soft_(soft),
          entries_(book),
          gains_(book, link),
          shifts_(link.first_path[book.users]) {
        const Index n_cells = Index(link.rows) * link.columns,
                    n_codewords = book.users * soft.codewords;
        for (int p = 0; p < link.first_path[book.users]; ++p)
            shifts_[p] = wrapped(link.dopplers[p], link.rows);
        Buffer<CellNode> all(n_cells);
        Buffer<Index> latest(n_cells);
        for (Index cell = 0; cell < n_cells; ++cell)
            all[cell] = {
                0, 0, {received(link, 2 * cell), received(link, 2 * cell + 1)}, link.noise};

        codewords.reset(n_codewords);
        for (Index word = 0; word < n_codewords; ++word) {
            if (settings.settled && settings.settled[word]) {
                cancel(word, all.data());
                continue;
            }
            codewords[n_variables++] = word;
            for_each_echo(word, [&](int, Index cell, Pair) {
                all[cell].degree += latest[cell] != n_variables;
                latest[cell] = n_variables;
            });
        }

        nodes.reset(n_cells);
        for (int phase = 0; phase < n_phases; ++phase) {
            first_node[phase + 1] = first_node[phase];
            for (Index cell = 0; cell < n_cells; ++cell) {
                if (!all[cell].degree || phase_of(cell) != phase) continue;
                all[cell].first_edge = n_edges;
                n_edges += all[cell].degree;
                max_degree = greater(max_degree, all[cell].degree);
                nodes[first_node[phase + 1]++] = all[cell];
                all[cell].degree = 0;
            }
        }
        fill_edges(all.data());
    }

    Index n_variables = 0, n_edges = 0, first_node[n_phases + 1] = {};
    int max_degree = 0;
    Buffer<CellNode> nodes;
    Buffer<Index> codewords;           // of each variable, as user * B + number
    Buffer<Index> variables;           // of each edge
    Buffer<float> image_re, image_im;  // (edges, A): what each codeword would add to the cell

private:
    template <class Visit> void for_each_echo(Index word, Visit visit) const {
        const int user = int(word / soft_.codewords);
        for (int e = entries_.first[user]; e < entries_.first[user + 1]; ++e) {
            const int32_t source = settings_.cells[word * book_.resources + entries_.resource[e]];
            const int row = source / link_.columns, column = source % link_.columns;
            for (int p = link_.first_path[user]; p < link_.first_path[user + 1]; ++p) {
                int to_row = row + shifts_[p], to_column = column + link_.delays[p];
                Pair gain = gains_.at(p, column);
                if (to_row >= link_.rows) to_row -= link_.rows;
                if (to_column >= link_.columns) {
                    if (link_.wrap == wrap_zero) continue;
                    to_column -= link_.columns;
                    gain = times(gain, gains_.wrap(p, row));
                }
                visit(entries_.resource[e], Index(to_row) * link_.columns + to_column, gain);
            }
        }
    }

    void cancel(Index word, CellNode* all) const {
        const int user = int(word / soft_.codewords);
        const float* posterior = soft_.posteriors + word * book_.alphabet;
        int known = -1;
        Pair mean = {0, 0};
        float variance = 0;
        for_each_echo(word, [&](int resource, Index cell, Pair gain) {
            if (resource != known) {
                known = resource, mean = {0, 0}, variance = 0;
                for (int a = 0; a < book_.alphabet; ++a) {
                    const Pair c = codeword(book_, user, a, resource);
                    mean = {mean.re + posterior[a] * c.re, mean.im + posterior[a] * c.im};
                }
                for (int a = 0; a < book_.alphabet; ++a) {
                    const Pair c = codeword(book_, user, a, resource);
                    variance += posterior[a] * ((c.re - mean.re) * (c.re - mean.re) +
                                                (c.im - mean.im) * (c.im - mean.im));
                }
            }
            const Pair echo = times(gain, mean);
            all[cell].y = {all[cell].y.re - echo.re, all[cell].y.im - echo.im};
            all[cell].noise += (gain.re * gain.re + gain.im * gain.im) * variance;
        });
    }

    // Echoes of one codeword that land on one cell share an edge and add.
    void fill_edges(CellNode* all) {
        const Index size = book_.alphabet;
        variables.reset(n_edges);
        image_re.reset(n_edges * size + lanes);
        image_im.reset(n_edges * size + lanes);
        for (Index variable = 0; variable < n_variables; ++variable) {
            const int user = int(codewords[variable] / soft_.codewords);
            for_each_echo(codewords[variable], [&](int resource, Index cell, Pair gain) {
                CellNode& node = all[cell];
                if (!node.degree || variables[node.first_edge + node.degree - 1] != variable)
                    variables[node.first_edge + node.degree++] = variable;
                for (Index a = 0, at = (node.first_edge + node.degree - 1) * size; a < size; ++a) {
                    const Pair echo = times(gain, codeword(book_, user, int(a), resource));
                    image_re[at + a] += echo.re;
                    image_im[at + a] += echo.im;
                }
            });
        }
    }

    const Book& book_;
    const Link& link_;
    const MpaSettings& settings_;
    const SoftData& soft_;
    const Entries entries_;
    const PathGains gains_;
    Buffer<int> shifts_;
};
