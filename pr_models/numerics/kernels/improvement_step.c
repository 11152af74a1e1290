/* Single passes over the listed actions of an MDP: policy improvement, and drifts. */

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
    int64_t most = 1;
    for (int64_t state = 0; state < actions->states; state++)
        if (actions->first[state + 1] - actions->first[state] > most)
            most = actions->first[state + 1] - actions->first[state];
    double *scores = malloc(most * sizeof(double));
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
