/* Block Gauss–Seidel with Anderson acceleration for x = b + c M x, or for its transpose.
 *
 * c is a diagonal matrix of discounts. M is the sum of two packed parts, and equals B W for the
 * diagonal matrix B of their scales. So
 *
 *     x = b + c B W x,    and for the transpose, with u = c B x,    u = c B b + c B Wᵀ u.
 *
 * Both are swept alike, as u_k = base_k + gain_k Σ_j W_kj u_j.
 */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"
#include "slots.h"

#define MEMORY 6    /* iterates that an Anderson step combines */
#define RESTART 10  /* Anderson's method restarts after a step of this many times the shortest */
#define RIDGE 1e-10 /* keeps the steps' Gram matrix positive definite */

#define LEAST_DISCOUNT 0x1p-200 /* stands in for 0, so that x can be had back from u */

#define NEAR_SWEEPS 2 /* sweeps in a step, since an extrapolation costs more than a sweep */
#define FAR_SWEEPS 4  /* the same while convergence is far off, and no step can be the last */
#define FAR 100       /* it is far off if a step moves by this many times the tolerance */

typedef struct {
    int64_t size;
    Packed fixed;
    Packed extra;
    double *u;      /* by slot */
    double *base;   /* by place, as are the rest */
    double *gain;
    double *last;   /* the last column of W */
    double *to_x;   /* x_k = to_x_k u_k */
    bool *has_further;
    double *points; /* MEMORY rows, each as long as the longest block */
    double *steps;
} State;

/* ---- One row ---- */

static inline double unit_sum(const Packed *part, int64_t k, const double *u) {
    double even = 0;
    double odd = 0;
    const int32_t *end = part->unit_slots + part->unit_starts[k + 1];
    for (const int32_t *slot = part->unit_slots + part->unit_starts[k]; slot < end; slot += GROUP) {
        even += u[slot[0]] + u[slot[2]];
        odd += u[slot[1]] + u[slot[3]];
    }
    return even + odd;
}

static inline double weighted_sum(const Packed *part, int64_t k, const double *u) {
    double even = 0;
    double odd = 0;
    int64_t e = part->weighted_starts[k];
    int64_t end = part->weighted_starts[k + 1];
    for (; e + 1 < end; e += 2) {
        even += part->weights[e] * u[part->weighted_slots[e]];
        odd += part->weights[e + 1] * u[part->weighted_slots[e + 1]];
    }
    if (e < end)
        even += part->weights[e] * u[part->weighted_slots[e]];
    return even + odd;
}

/* The entries of a row beside its last and the unit ones of the fixed part. Few rows have any. */
static double further_sum(const State *state, int64_t k) {
    double of_extra = weighted_sum(&state->extra, k, state->u) + unit_sum(&state->extra, k, state->u);
    return weighted_sum(&state->fixed, k, state->u) + of_extra;
}

static inline void sum_group(const State *state, int64_t group) {
    const double *members = state->u + GROUP * group;
    double sum = (members[0] + members[1]) + (members[2] + members[3]);
    state->u[first_group_slot(state->size) + group] = sum;
}

static inline void sum_groups(const State *state, int64_t low, int64_t high) {
    for (int64_t group = low / GROUP; group <= (high - 1) / GROUP; group++)
        sum_group(state, group);
}

/* ---- One block ---- */

/* Update each row in turn, and the sums of their groups. */
static inline void sweep(const State *state, int64_t low, int64_t high) {
    const Packed fixed = state->fixed;
    const double *base = state->base;
    const double *gain = state->gain;
    const double *last = state->last;
    const bool *has_further = state->has_further;
    double *u = state->u;
    double *group_sums = u + first_group_slot(state->size);
    double on_last = u[state->size - 1];
    double group_sum = 0;
    for (int64_t k = low - low % GROUP; k < low; k++)
        group_sum += u[k];
    for (uint64_t k = low; k < (uint64_t)high; k++) {
        double others = last[k] * on_last;
        if (has_further[k])
            others += further_sum(state, k);
        /* The unit entries come last, as they often wait for the row before. */
        double value = (base[k] + gain[k] * others) + gain[k] * unit_sum(&fixed, k, u);
        u[k] = value;
        group_sum += value;
        if (k % GROUP == GROUP - 1) {
            group_sums[k / GROUP] = group_sum;
            group_sum = 0;
        }
    }
    sum_group(state, (high - 1) / GROUP);
}

/* The weights, which add up to 1, that make the combination of the held steps shortest. They solve
 * gram · weights = 1, up to a factor. Gauss–Jordan elimination needs no pivoting on that matrix. */
static void shortest_combination(double gram[][MEMORY], int held, double *weights) {
    double system[MEMORY][MEMORY];
    for (int j = 0; j < held; j++) {
        memcpy(system[j], gram[j], held * sizeof(double));
        system[j][j] = system[j][j] * (1 + RIDGE) + 1e-290;
        weights[j] = 1;
    }
    for (int j = 0; j < held; j++) {
        for (int i = 0; i < held; i++) {
            double factor = i == j ? 0 : system[i][j] / system[j][j];
            weights[i] -= factor * weights[j];
            for (int k = j; k < held; k++)
                system[i][k] -= factor * system[j][k];
        }
    }
    double total = 0;
    for (int j = 0; j < held; j++)
        total += weights[j] / system[j][j];
    for (int j = 0; j < held; j++)
        weights[j] /= system[j][j] * total;
}

/* Move to the affine combination of the held points whose combined step is shortest. */
static void extrapolate(const State *state, int64_t low, int64_t high, double gram[][MEMORY],
                        int64_t turn) {
    int64_t length = high - low;
    int newest = turn % MEMORY;
    int held = turn < MEMORY ? turn + 1 : MEMORY;
    double weights[MEMORY] = {0};
    const double *points[MEMORY];
    for (int j = 0; j < held; j++) {
        const double *step = state->steps + j * length;
        double product = 0;
        for (int64_t k = 0; k < length; k++)
            product += step[k] * state->steps[newest * length + k];
        gram[j][newest] = gram[newest][j] = product;
    }
    shortest_combination(gram, held, weights);
    double *restrict u = state->u + low;
    memcpy(state->points + newest * length, u, length * sizeof(double));
    for (int j = 0; j < MEMORY; j++)
        points[j] = state->points + (j < held ? j : newest) * length;
    /* Combining differences from the newest point keeps its digits when the weights are large. */
    for (int64_t k = 0; k < length; k++) {
        double change = 0;
        for (int j = 0; j < MEMORY; j++)
            change += weights[j] * (points[j][k] - u[k]);
        u[k] += change;
    }
    sum_groups(state, low, high);
}

/* Each step is a few sweeps and an extrapolation. That costs more than a sweep, so it is done less
 * often while the goal is far. Returns whether the block met the limits. */
static bool iterate(const State *state, int64_t low, int64_t high, const Limits *limits) {
    double gram[MEMORY][MEMORY];
    double shortest = INFINITY;
    int64_t turn = 0;
    bool is_far = false;
    for (int64_t step = 0; step < limits->most_steps; step++) {
        for (int done = 1; done < (is_far ? FAR_SWEEPS : NEAR_SWEEPS); done++)
            sweep(state, low, high);
        /* The change in x over one more sweep, and the L1 norms of that and of x. */
        double *change = state->steps + turn % MEMORY * (high - low);
        double moved = 0, size = 0;
        memcpy(change, state->u + low, (high - low) * sizeof(double));
        sweep(state, low, high);
        for (int64_t k = low; k < high; k++) {
            change[k - low] = (state->u[k] - change[k - low]) * state->to_x[k];
            moved += fabs(change[k - low]);
            size += fabs(state->u[k]) * state->to_x[k];
        }
        double goal = limits->relative * size + limits->absolute;
        if (moved <= goal)
            return true;
        is_far = moved > FAR * goal;
        if (moved > RESTART * shortest) {
            shortest = INFINITY;
            turn = 0;
        } else {
            extrapolate(state, low, high, gram, turn++);
            shortest = fmin(shortest, moved);
        }
    }
    return false;
}

/* ---- The whole system ---- */

static int64_t longest_block(const Plan *plan) {
    int64_t longest = 0;
    for (int64_t block = 0; block < plan->blocks; block++)
        if (plan->bounds[block + 1] - plan->bounds[block] > longest)
            longest = plan->bounds[block + 1] - plan->bounds[block];
    return longest;
}

/* Returns the one allocation that holds all the state's vectors, or NULL. */
static void *allocate(State *state, int64_t longest) {
    int64_t size = state->size;
    int64_t numbers = slot_count(size) + 4 * size + 2 * MEMORY * longest;
    double *memory = malloc(numbers * sizeof(double) + size * sizeof(bool));
    if (!memory)
        return NULL;
    state->u = memory;
    state->base = state->u + slot_count(size);
    state->gain = state->base + size;
    state->last = state->gain + size;
    state->to_x = state->last + size;
    state->points = state->to_x + size;
    state->steps = state->points + MEMORY * longest;
    state->has_further = (bool *)(memory + numbers);
    return memory;
}

static void load(const State *state, const Plan *plan, bool transposed, const double *discounts,
                 const double *rhs, const double *x) {
    const Packed *fixed = &state->fixed;
    const Packed *extra = &state->extra;
    for (int64_t k = 0; k < state->size; k++) {
        double scale = extra->scale[k] != 0 ? extra->scale[k] : 1;
        double discount = discounts[plan->order[k]];
        if (transposed && discount < LEAST_DISCOUNT)
            discount = LEAST_DISCOUNT;
        double to_u = transposed ? discount * scale : 1;
        double diagonal = fixed->diagonal[k] + extra->diagonal[k];
        double repeats = 1 / (1 - discount * diagonal);
        state->u[k] = to_u * x[plan->order[k]];
        state->base[k] = to_u * repeats * rhs[plan->order[k]];
        state->gain[k] = discount * scale * repeats;
        state->last[k] = fixed->last[k] + extra->last[k];
        state->to_x[k] = 1 / to_u;
        state->has_further[k] = (fixed->weighted_starts[k + 1] > fixed->weighted_starts[k]) |
                                (extra->weighted_starts[k + 1] > extra->weighted_starts[k]) |
                                (extra->unit_starts[k + 1] > extra->unit_starts[k]);
    }
    for (int64_t k = state->size; k < first_group_slot(state->size); k++)
        state->u[k] = 0;
    sum_groups(state, 0, state->size);
}

/* Solve in place, from the start `x`. Returns whether every block converged. The scales of `extra`
 * include those of `fixed`. */
KERNEL solve_blocks(const Packed *fixed, const Packed *extra, const Plan *plan, bool transposed,
                    const double *discounts, const double *rhs, double *x, const Limits *limits) {
    State state = {.size = plan->size, .fixed = *fixed, .extra = *extra};
    void *memory = allocate(&state, longest_block(plan));
    if (!memory)
        return NO_MEMORY;
    load(&state, plan, transposed, discounts, rhs, x);
    bool converged = true;
    for (int64_t turn = 0; turn < plan->blocks; turn++) {
        int64_t block = transposed ? plan->blocks - 1 - turn : turn;
        int64_t low = plan->bounds[block];
        int64_t high = plan->bounds[block + 1];
        if (high - low == 1)
            sweep(&state, low, high);
        else
            converged &= iterate(&state, low, high, limits);
    }
    for (int64_t k = plan->bounds[0]; k < plan->bounds[plan->blocks]; k++)
        x[plan->order[k]] = state.to_x[k] * state.u[k];
    free(memory);
    return converged;
}

/* result += c M x, for parts that are packed by rows. */
KERNEL add_product(const Packed *fixed, const Packed *extra, const Plan *plan,
                   const double *discounts, const double *x, double *result) {
    int64_t size = plan->size;
    double *u = calloc(slot_count(size), sizeof(double));
    if (!u)
        return NO_MEMORY;
    for (int64_t k = 0; k < size; k++)
        u[k] = x[plan->order[k]];
    sum_groups(&(State){.size = size, .u = u}, 0, size);
    for (int64_t k = plan->bounds[0]; k < plan->bounds[plan->blocks]; k++) {
        double sum = (fixed->last[k] + extra->last[k]) * u[size - 1];
        sum += unit_sum(fixed, k, u) + weighted_sum(fixed, k, u);
        sum += unit_sum(extra, k, u) + weighted_sum(extra, k, u);
        double diagonal = fixed->diagonal[k] + extra->diagonal[k];
        int64_t row = plan->order[k];
        result[row] += discounts[row] * (extra->scale[k] * sum + diagonal * u[k]);
    }
    free(u);
    return 0;
}
