/* Backward searches, in linear time: over the transitions of an MDP, and over a graph of links. */

#include <stdlib.h>

#include "kernels.h"

/* On entry `steps` is 0 on the targets and -1 elsewhere. Each state from which usable actions may
 * lead to a target gets the least number of steps that this takes. */
KERNEL search_back(const Matrix *arrivals, const int64_t *state, const bool *usable,
                   int32_t *steps) {
    int32_t *queue = malloc((arrivals->rows + 1) * sizeof(int32_t));
    if (!queue)
        return NO_MEMORY;
    int64_t length = 0;
    for (int32_t target = 0; target < arrivals->rows; target++)
        if (steps[target] == 0)
            queue[length++] = target;
    for (int64_t next = 0; next < length; next++) {
        int32_t target = queue[next];
        for (int32_t e = arrivals->starts[target]; e < arrivals->starts[target + 1]; e++) {
            int32_t action = arrivals->columns[e];
            if (usable[action] && steps[state[action]] < 0) {
                steps[state[action]] = steps[target] + 1;
                queue[length++] = (int32_t)state[action];
            }
        }
    }
    free(queue);
    return length;
}

/* `ways_out` counts each state's kept actions that may leave it. A state with none is a dead end.
 * Drop the actions of other states that may lead to one, which can make more dead ends. */
KERNEL drop_dead_ends(const Matrix *arrivals, const int64_t *state, int64_t *ways_out, bool *kept) {
    int32_t *queue = malloc((arrivals->rows + 1) * sizeof(int32_t));
    if (!queue)
        return NO_MEMORY;
    int64_t length = 0;
    for (int32_t end = 0; end < arrivals->rows; end++)
        if (ways_out[end] == 0)
            queue[length++] = end;
    for (int64_t next = 0; next < length; next++) {
        int32_t end = queue[next];
        for (int32_t e = arrivals->starts[end]; e < arrivals->starts[end + 1]; e++) {
            int32_t action = arrivals->columns[e];
            if (!kept[action] || state[action] == end)
                continue;
            kept[action] = false;
            if (--ways_out[state[action]] == 0)
                queue[length++] = (int32_t)state[action];
        }
    }
    free(queue);
    return length;
}

/* Flag each label from whose rows a path of entries leads to a flagged label. Two passes do if no
 * row leads to a label that comes later in the order. */
KERNEL flag_ancestors(const Matrix *matrix, const int32_t *order, const int32_t *labels,
                      bool *flagged) {
    bool has_grown = true;
    while (has_grown) {
        has_grown = false;
        for (int64_t k = 0; k < matrix->rows; k++) {
            int32_t row = order[k];
            if (flagged[labels[row]])
                continue;
            bool leads_there = false;
            for (int32_t e = matrix->starts[row]; e < matrix->starts[row + 1]; e++)
                leads_there |= flagged[labels[matrix->columns[e]]];
            flagged[labels[row]] = leads_there;
            has_grown |= leads_there;
        }
    }
    return 0;
}
