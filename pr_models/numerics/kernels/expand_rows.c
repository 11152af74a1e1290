/* Write out the best rows, whose links from pools the greedy step leaves implicit. */

#include "kernels.h"

/* The first `cut` of a pool's `length` ranked targets, in rising order. `by_target` sorts all. */
static void sort_drawn(const int32_t *ranked, const int64_t *by_target, int64_t length, int64_t cut,
                       int32_t *drawn) {
    if (cut * cut < length) { /* so few that sorting them beats a pass over the pool */
        for (int64_t k = 0; k < cut; k++) {
            int64_t at = k;
            for (; at > 0 && drawn[at - 1] > ranked[k]; at--)
                drawn[at] = drawn[at - 1];
            drawn[at] = ranked[k];
        }
        return;
    }
    int64_t count = 0;
    for (int64_t k = 0; k < length; k++) {
        drawn[count] = ranked[by_target[k]];
        count += by_target[k] < cut;
    }
}

/* Write the rows of the `count` controlled pages, with sorted columns. `span` has two numbers for
 * each: where its pool starts in `ranked`, and its length there. Each page's *length* is written to
 * starts[page + 1], for the caller to add up. `drawn` is room for one more than the longest cut.
 * Returns the number of entries. */
KERNEL expand_rows(int64_t count, const Rules *rules, const int32_t *target, const BestRows *best,
                   const int64_t *span, const int32_t *ranked, const int64_t *by_target,
                   int32_t *drawn, const NewMatrix *rows) {
    int32_t *restrict columns = rows->columns;
    double *restrict values = rows->values;
    int64_t used = 0;
    for (int64_t c = 0; c < count; c++) {
        int64_t first = span[2 * c];
        int64_t cut = best->cut[c];
        sort_drawn(ranked + first, by_target + first, span[2 * c + 1], cut, drawn);
        drawn[cut] = INT32_MAX; /* after every entry */
        int32_t worst = cut ? ranked[first + cut - 1] : -1;
        int64_t barred = rules->self_links[c] ? -1 : rules->page[c];
        double pool_share = best->pool_share[c];
        int64_t begin = used;
        int64_t e = rules->starts[c];
        int64_t end = rules->starts[c + 1];
        for (int64_t k = 0; k <= cut; k++) {
            bool is_skipped = k == cut || drawn[k] == barred;
            for (; e < end && target[e] <= drawn[k]; e++) {
                is_skipped |= target[e] == drawn[k];
                if (best->shares[e] > 0) {
                    columns[used] = target[e];
                    values[used++] = best->shares[e];
                }
            }
            if (!is_skipped) {
                columns[used] = drawn[k];
                values[used++] = drawn[k] == worst ? best->last_share[c] : pool_share;
            }
        }
        rows->starts[rules->page[c] + 1] = used - begin;
    }
    return used;
}
