// Consensus with nothing else: logistic loss, one dense row a step, mixing every round, weighted averaging.
// Usage: bare_loop NODES DEGREE ROWS ROUNDS. Degree 2 is a ring, and 4 two random cycles. Prints node-steps a second.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { FEATURES = 54, AHEAD = 8 };

static uint64_t scramble(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

static void prefetch(const double *vector) {
    for (int j = 0; j < FEATURES; j += 8) __builtin_prefetch(vector + j);
}

static size_t drawn(size_t node, size_t round, size_t per_node) {
    return node * per_node + ((scramble(node << 32 | round) >> 32) * per_node >> 32);
}

static inline __attribute__((always_inline)) void step(
    int degree, const double *restrict all, const size_t *neighbours, const double *restrict own, const double *restrict row,
    double *restrict next, double *restrict sum, double length, double weight) {
    double lanes[4] = {0};
    for (int j = 0; j + 4 <= FEATURES; j += 4)
        for (int lane = 0; lane < 4; lane++) lanes[lane] += row[j + lane] * own[j + lane];
    double margin = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + row[52] * own[52] + row[53] * own[53];
    double pull = length / (1 + exp(margin)), share = 1.0 / (degree + 1), kept = share - 1e-4 * length;
    for (int j = 0; j < FEATURES; j++) {
        double others = 0;
        for (int k = 0; k < degree; k++) others += all[neighbours[k] * FEATURES + j];
        sum[j] += weight * own[j];
        next[j] = kept * own[j] + share * others + pull * row[j];
    }
}

int main(int count, char **arguments) {
    if (count != 5) return 2;
    size_t nodes = atol(arguments[1]), degree = atol(arguments[2]), rows = atol(arguments[3]), rounds = atol(arguments[4]);
    size_t per_node = rows / nodes, *neighbours = malloc(4 * nodes * sizeof(size_t)), *order = malloc(nodes * sizeof(size_t));
    // Each row is stored times its label.
    double *x = malloc(rows * FEATURES * sizeof(double)), *sum = calloc(nodes * FEATURES, sizeof(double));
    double *w = calloc(nodes * FEATURES, sizeof(double)), *next = calloc(nodes * FEATURES, sizeof(double));
    for (size_t i = 0; i < rows * FEATURES; i++) x[i] = (scramble(i + 1) % 1000 / 1000.0 - 0.45) / 2;
    for (size_t k = 0; k < degree; k += 2) {
        for (size_t i = 0; i < nodes; i++) {
            size_t other = degree == 2 ? i : scramble(k * nodes + i + 7) % (i + 1);
            order[i] = other == i ? i : order[other];
            order[other] = i;
        }
        for (size_t i = 0; i < nodes; i++) {
            neighbours[4 * order[i] + k] = order[(i + nodes - 1) % nodes];
            neighbours[4 * order[i] + k + 1] = order[(i + 1) % nodes];
        }
    }
    clock_t started = clock();
    for (size_t t = 1; t <= rounds; t++) {
        double length = 4 / (1 + 4e-4 * t);
        for (size_t i = 0; i < nodes; i++) {
            size_t later = i + AHEAD < nodes ? i + AHEAD : i + AHEAD - nodes;
            prefetch(x + drawn(later, t + (later < i), per_node) * FEATURES);
            const double *own = w + i * FEATURES, *row = x + drawn(i, t, per_node) * FEATURES;
            if (degree == 2) {
                step(2, w, neighbours + 4 * i, own, row, next + i * FEATURES, sum + i * FEATURES, length, t);
            } else {
                for (int k = 0; k < 4; k++) prefetch(w + neighbours[4 * later + k] * FEATURES);
                step(4, w, neighbours + 4 * i, own, row, next + i * FEATURES, sum + i * FEATURES, length, t);
            }
        }
        double *swapped = w;
        w = next;
        next = swapped;
    }
    // The sum is printed so that the compiler must compute it.
    printf("%g %g\n", (double)nodes * rounds * CLOCKS_PER_SEC / (clock() - started), sum[0]);
}
