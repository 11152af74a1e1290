/* Every kernel, and the structs that they take.
 *
 * cffi reads this file without the preprocessor's lines. Each field or parameter is a number, an
 * array of numbers, or a pointer to a struct. An array declared as `const T *` is an input. Any
 * other is written to, and the caller makes it long enough.
 *
 * Each kernel returns a count or a flag, or NO_MEMORY. None keeps any state between calls.
 */
#ifndef KERNELS_H
#define KERNELS_H

#include <stdbool.h>
#include <stdint.h>

#ifdef _WIN32
#define KERNEL __declspec(dllexport) int64_t
#else
#define KERNEL __attribute__((visibility("default"))) int64_t
#endif

#define NO_MEMORY (-1)

/* A matrix in compressed sparse rows. */
typedef struct {
    int64_t rows;
    const int32_t *starts;
    const int32_t *columns;
    const double *values;
} Matrix;

typedef struct {
    int32_t *starts;
    int32_t *columns;
    double *values;
} NewMatrix;

/* ---- packing.c and gauss_seidel.c ---- */

/* Rows in an order, and each column's place in it. Block b has the places from bounds[b] up to
 * bounds[b + 1]. Rows in no block are held fixed. */
typedef struct {
    int64_t size;
    int64_t blocks;
    const int32_t *order;
    const int64_t *bounds;
    const int32_t *place;
} Plan;

/* How a matrix is read. Row i stops at ends[i], which may leave it empty. If it is lumped, many
 * columns have the last place, and each counts there times its factor. */
typedef struct {
    const int32_t *ends;
    bool is_lumped;
    const double *factor;
} Reading;

/* A matrix in the form that is swept. packing.c describes it. */
typedef struct {
    double *scale;
    double *diagonal;
    double *last;
    int32_t *unit_starts;
    int32_t *unit_slots;
    int32_t *weighted_starts;
    int32_t *weighted_slots;
    double *weights;
} Packed;

/* A block is solved once a sweep moves it by at most `relative` times its size plus `absolute`,
 * in L1. It is given up after `most_steps`. */
typedef struct {
    double relative;
    double absolute;
    int64_t most_steps;
} Limits;

KERNEL pack(const Matrix *matrix, const Reading *reading, const Plan *plan, bool transposed,
            const Packed *packed);
KERNEL solve_blocks(const Packed *fixed, const Packed *extra, const Plan *plan, bool transposed,
                    const double *discounts, const double *rhs, double *x, const Limits *limits);
KERNEL add_product(const Packed *fixed, const Packed *extra, const Plan *plan,
                   const double *discounts, const double *x, double *result);

/* ---- greedy_step.c and expand_rows.c ---- */

/* As `PageRules`. The entries of controlled page c are those from starts[c] up to starts[c + 1]. */
typedef struct {
    const int64_t *page;
    const bool *discrete;
    const bool *self_links;
    const int64_t *limits;
    const double *cap;
    const int64_t *starts;
} Rules;

typedef struct {
    const int32_t *target;
    const int8_t *role;
    const double *weight;
    const double *present;
    const double *lower;
    const double *upper;
} Entries;

/* Shared targets by falling score. `place` is each page's place among them, or -1. The sums are
 * the prefix sums of the scores, and of their absolute values. */
typedef struct {
    int64_t size;
    const double *scores;
    const double *sums;
    const double *magnitudes;
    const int32_t *place;
} Pool;

/* As `bellman.BestRows`. */
typedef struct {
    double *value;
    double *ceiling;
    int64_t *cut;
    double *pool_share;
    double *last_share;
    double *shares;
} BestRows;

KERNEL choose_rows(const int64_t *members, int64_t count, const Rules *rules,
                   const Entries *entries, const double *score, const Pool *pool, double tie,
                   const BestRows *best);
KERNEL expand_rows(int64_t count, const Rules *rules, const int32_t *target, const BestRows *best,
                   const int64_t *span, const int32_t *ranked, const int64_t *by_target,
                   int32_t *drawn, const NewMatrix *rows);

/* ---- hull_step.c ---- */

/* The facultative links of page c are those from starts[c] up to starts[c + 1]. A link that exists
 * has a negative weight. `gain` is its score less the mean score of the present row. */
typedef struct {
    const int64_t *starts;
    const double *weight;
    const int8_t *state;
    const double *gain;
    const double *charge;
} Binaries;

/* `kept` is the weight of the links that must stay, and `degree` the number of present links. */
typedef struct {
    int64_t count;
    const double *damping;
    const double *kept;
    const int64_t *degree;
    const int64_t *limits;
    const double *low;
    const double *high;
    const double *residual;
    const double *jump_gain;
} HullPages;

KERNEL best_terms(const HullPages *pages, const Binaries *binaries, double *at_low,
                  double *at_high, bool *flips_at_low, bool *flips_at_high);
KERNEL rows_above(const HullPages *pages, const Binaries *binaries, const double *least,
                  bool *may_flip, bool *may_stay, int64_t *most_added, int64_t *most_removed);

/* ---- mdp_steps.c ---- */

/* The actions of state s are the rows of `moves` from first[s] up to first[s + 1]. */
typedef struct {
    int64_t states;
    const int64_t *first;
    const double *reward;
} Actions;

KERNEL improve_policy(const Actions *actions, const Matrix *moves, const double *ahead, double tie,
                      double drift, double *idle_until, int64_t *policy, double *top,
                      double *gains);
KERNEL sum_steps(const Matrix *moves, const int64_t *state, const double *values, double *mean,
                 double *gross);

/* A value may be off by `relative` times its size, plus `absolute`, plus `spread` times the mean
 * distance to the values after it. With `is_upper`, values are kept above the truth by that. */
typedef struct {
    double relative;
    double absolute;
    double spread;
    bool is_upper;
} Slack;

KERNEL sweep_blocks(const Actions *actions, const Matrix *moves, const int32_t *first_reader,
                    const int64_t *bounds, int64_t blocks, const Slack *slack, int64_t most_work,
                    int64_t *place, double *values, int64_t *policy);

/* ---- action_graph.c ---- */

/* Row j of `arrivals` lists the actions that may lead to state j. Action a belongs to state[a]. */
KERNEL search_back(const Matrix *arrivals, const int64_t *state, const bool *usable,
                   int32_t *steps);
KERNEL drop_dead_ends(const Matrix *arrivals, const int64_t *state, int64_t *ways_out, bool *kept);
KERNEL flag_ancestors(const Matrix *matrix, const int32_t *order, const int32_t *labels,
                      bool *flagged);

#endif
