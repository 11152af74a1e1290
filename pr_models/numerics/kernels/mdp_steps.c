/* Bellman steps on the listed actions of an MDP: policy improvement, drifts, and sweeps. */

#include <math.h>
#include <stdlib.h>

#include "kernels.h"

/* Write each state's best score reward + moves · ahead to `top`, and its gain over the policy's to
 * `gains`. The policy changes where the gain is more than `tie`.
 *
 * Actions are eliminated temporarily, by Hastings's test. `drift` adds up the spans of all changes
 * in `ahead`. An action that trailed the best by some amount cannot catch up before the drift has
 * grown by as much, and is skipped until then. */
KERNEL improve_policy(const Actions *actions, const Matrix *moves, const double *ahead, double tie,
                      double drift, double *idle_until, int64_t *policy, double *top,
                      double *gains) {
    double *scores = malloc((moves->rows + 1) * sizeof(double)); /* of one state's actions */
    if (!scores)
        return NO_MEMORY;
    for (int64_t state = 0; state < actions->states; state++) {
        int64_t low = actions->first[state];
        int64_t high = actions->first[state + 1];
        int64_t best = policy[state];
        double highest = -INFINITY;
        for (int64_t action = low; action < high; action++) {
            if (!(idle_until[action] <= drift) && action != policy[state])
                continue;
            double score = actions->reward[action];
            for (int32_t e = moves->starts[action]; e < moves->starts[action + 1]; e++)
                score += moves->values[e] * ahead[moves->columns[e]];
            scores[action - low] = score;
            best = score > highest ? action : best;
            highest = score > highest ? score : highest;
        }
        for (int64_t action = low; action < high; action++)
            if (idle_until[action] <= drift)
                idle_until[action] = drift + highest - scores[action - low];
        top[state] = highest;
        gains[state] = highest - scores[policy[state] - low];
        if (gains[state] > tie)
            policy[state] = best;
    }
    free(scores);
    return 0;
}

/* For each row, the sum of P_j (v_j - v_s) with s its state, and the sum of the terms' sizes. */
KERNEL sum_steps(const Matrix *moves, const int64_t *state, const double *values, double *mean,
                 double *gross) {
    for (int64_t row = 0; row < moves->rows; row++) {
        double own = values[state[row]];
        double sum = 0;
        double sizes = 0;
        for (int32_t e = moves->starts[row]; e < moves->starts[row + 1]; e++) {
            double step = moves->values[e] * (values[moves->columns[e]] - own);
            sum += step;
            sizes += fabs(step);
        }
        mean[row] = sum;
        gross[row] = sizes;
    }
    return 0;
}

/* ---- Gauss-Seidel value iteration for the total reward, one block of states after another ----
 * No action stays in its state. Each state has an action that may lead to a lower state, and no
 * transition leads to a later block. States below the first block are held fixed. */

/* The fields of `place`, by which a call takes up the work of the last one. */
enum { BLOCK, SWEEPS, FIRST_STALE };

/* A first value, as if the states that have none yet were worth as much as this one. */
static void estimate(const Actions *actions, const Matrix *moves, int64_t state, double *values,
                     int64_t *policy) {
    double best = -INFINITY;
    policy[state] = actions->first[state];
    for (int64_t action = actions->first[state]; action < actions->first[state + 1]; action++) {
        double total = actions->reward[action];
        double chance = 0;
        for (int32_t e = moves->starts[action]; e < moves->starts[action + 1]; e++) {
            if (moves->columns[e] < state) {
                total += moves->values[e] * values[moves->columns[e]];
                chance += moves->values[e];
            }
        }
        if (chance > 0 && total / chance > best) {
            best = total / chance;
            policy[state] = action;
        }
    }
    values[state] = isfinite(best) ? best : 0;
}

/* One Bellman step, from differences so that it is accurate on the state's own scale. A change
 * within the slack is not made, so that rounding cannot keep the sweeps going. Was one made? */
static bool update(const Actions *actions, const Matrix *moves, const Slack *slack, int64_t state,
                   double *values, int64_t *policy) {
    double own = values[state];
    double tolerance = slack->relative * fabs(own) + slack->absolute;
    double margin = slack->is_upper ? slack->spread : 0;
    double change = -INFINITY;
    double rounding = 0;
    int64_t best = policy[state];
    for (int64_t action = actions->first[state]; action < actions->first[state + 1]; action++) {
        double mean = actions->reward[action];
        double distance = 0;
        for (int32_t e = moves->starts[action]; e < moves->starts[action + 1]; e++) {
            double step = moves->values[e] * (values[moves->columns[e]] - own);
            mean += step;
            distance += fabs(step);
        }
        mean += margin * distance;
        if (mean > change) {
            change = mean;
            rounding = slack->spread * distance;
            best = action;
        }
    }
    policy[state] = best;
    if (slack->is_upper)
        change += 2 * tolerance;
    if (change <= tolerance && change >= -tolerance - rounding)
        return false;
    values[state] = own + change;
    return true;
}

/* Sweep each block until nothing changes, or about `most_work` transitions are read. A sweep starts
 * at the first state that reads a changed one. Returns the number of blocks that are left. */
KERNEL sweep_blocks(const Actions *actions, const Matrix *moves, const int32_t *first_reader,
                    const int64_t *bounds, int64_t blocks, const Slack *slack, int64_t most_work,
                    int64_t *place, double *values, int64_t *policy) {
    int64_t work = 0;
    while (place[BLOCK] < blocks && work < most_work) {
        int64_t begin = bounds[place[BLOCK]];
        int64_t end = bounds[place[BLOCK] + 1];
        if (place[SWEEPS] == 0) {
            for (int64_t state = begin; state < end; state++)
                estimate(actions, moves, state, values, policy);
        } else {
            begin = place[FIRST_STALE];
        }
        int64_t first_stale = end;
        for (int64_t state = begin; state < end; state++)
            if (update(actions, moves, slack, state, values, policy)) {
                int64_t reader = first_reader[state] < state ? first_reader[state] : state;
                first_stale = reader < first_stale ? reader : first_stale;
            }
        work += moves->starts[actions->first[end]] - moves->starts[actions->first[begin]];
        place[SWEEPS]++;
        place[FIRST_STALE] = first_stale;
        if (first_stale == end) {
            place[BLOCK]++;
            place[SWEEPS] = 0;
        }
    }
    return blocks - place[BLOCK];
}
