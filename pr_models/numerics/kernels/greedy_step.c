/* The maximum in the Bellman operator: the best transition row of each controlled page.
 *
 * This is the paper's greedy algorithm (Algorithm 1), extended to weights and to limits on the
 * numbers of links. Proposition 8 shows that it evaluates the operator, and Proposition 9 bounds
 * the time that value iteration then takes.
 *
 * A link's score is r_ij + w_j. Under a links control the best row maximises a weighted mean of
 * scores. For a threshold θ, the links that maximise Σ weight (score − θ) within the page's limits
 * are found greedily, and their mean is the next θ (Dinkelbach's method). Under a weights control
 * the problem is a continuous knapsack: the free share goes to the highest scores first.
 *
 * A pool comes sorted by falling score, with prefix sums. A page takes the pool's first `cut`
 * targets, less those that it must skip, so its cost does not depend on how many it takes. The
 * weights of a page's entries come in units in which a link from its pool weighs 1.
 *
 * Beside each value comes an upper bound, the ceiling, that allows for every rounding error made here.
 */

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "kernels.h"

enum { OBLIGATORY, REMOVABLE, NEW, JUMP };             /* as in compiled/actions/roles.py */
enum { MIN_LINKS, MAX_LINKS, MAX_ADDED, MAX_REMOVED, MAX_CHANGED, LIMITS }; /* of a page */

#define SHORT_LIST 24 /* up to this length, insertion sort beats qsort */

typedef struct {
    double key;
    int64_t index;
} Ranked;

/* One controlled page: its own entries, and its view of the pool. */
typedef struct {
    int64_t size;
    Entries entries;
    const double *score;
    const int64_t *limits;
    const Pool *pool;
    Ranked *skipped; /* as indices: the places in the pool that are no candidates, in order */
    int64_t skipped_count;
    Ranked *order; /* room to sort the entries twice over */
    double *shares;
} Page;

/* What is found for a page, beside the shares of its entries. */
typedef struct {
    double value;
    double ceiling;
    int64_t cut;
    double last_share; /* of the last link that is drawn from the pool */
} Row;

static inline int64_t least_of(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most_of(int64_t a, int64_t b) { return a > b ? a : b; }

static inline int compare_ranked(const void *left, const void *right) {
    const Ranked *a = left;
    const Ranked *b = right;
    if (a->key > b->key || a->key < b->key)
        return a->key > b->key ? -1 : 1;
    return (a->index > b->index) - (a->index < b->index);
}

/* By falling key, and equal keys by rising index. */
static void sort_ranked(Ranked *items, int64_t count) {
    if (count > SHORT_LIST) {
        qsort(items, count, sizeof(Ranked), compare_ranked);
        return;
    }
    for (int64_t k = 1; k < count; k++) {
        Ranked moving = items[k];
        int64_t at = k;
        for (; at > 0 && compare_ranked(&items[at - 1], &moving) > 0; at--)
            items[at] = items[at - 1];
        items[at] = moving;
    }
}

/* ---- The pool, as one page sees it ---- */

/* A page skips the targets of its own entries, and itself unless it may link to itself. */
static void find_skipped(Page *page, int64_t own, bool self_links) {
    const int32_t *place = page->pool->place;
    bool skips_itself = !self_links;
    page->skipped_count = 0;
    for (int64_t e = 0; e < page->size; e++) {
        int32_t target = page->entries.target[e];
        skips_itself &= target != own;
        if (place[target] >= 0)
            page->skipped[page->skipped_count++] = (Ranked){0, place[target]};
    }
    if (skips_itself && place[own] >= 0)
        page->skipped[page->skipped_count++] = (Ranked){0, place[own]};
    sort_ranked(page->skipped, page->skipped_count);
}

/* How many candidates of the pool score above the threshold. */
static int64_t candidates_above(const Page *page, double threshold) {
    int64_t cut = 0;
    for (int64_t high = page->pool->size; cut < high;) {
        int64_t middle = (cut + high) / 2;
        if (page->pool->scores[middle] > threshold)
            cut = middle + 1;
        else
            high = middle;
    }
    int64_t skipped = 0;
    for (int64_t high = page->skipped_count; skipped < high;) {
        int64_t middle = (skipped + high) / 2;
        if (page->skipped[middle].index < cut)
            skipped = middle + 1;
        else
            high = middle;
    }
    return cut - skipped;
}

/* The cut that yields `wanted` candidates. `total` gets the sum of their scores. */
static int64_t cut_for(const Page *page, int64_t wanted, double *total) {
    int64_t cut = wanted;
    double left_out = 0;
    for (int64_t k = 0; k < page->skipped_count && page->skipped[k].index < cut; k++) {
        cut++;
        left_out += page->pool->scores[page->skipped[k].index];
    }
    *total = page->pool->sums[cut] - left_out;
    return cut;
}

/* ---- Discrete links ---- */

typedef struct {
    int64_t links;
    int64_t added;
    int64_t drawn; /* from the pool */
} Counts;

/* Draw `wanted` links from the pool, or more if the page needs them, but at most `available`. */
static void draw(const Page *page, Counts *counts, int64_t wanted, int64_t available) {
    int64_t more = most_of(wanted, page->limits[MIN_LINKS] - counts->links);
    more = least_of(more, available);
    more = least_of(more, page->limits[MAX_LINKS] - counts->links);
    more = least_of(more, page->limits[MAX_ADDED] - counts->added);
    more = most_of(more, 0);
    counts->links += more;
    counts->added += more;
    counts->drawn += more;
}

/* Flag in `shares` the entries with the most gain over the thresholds. Returns how many links the
 * pool adds to them. */
static int64_t select_links(const Page *page, double keep_from, double add_above) {
    const int8_t *role = page->entries.role;
    double *chosen = page->shares;
    Counts counts = {0, 0, 0};
    int64_t removable = 0;
    int64_t optional = 0;
    for (int64_t e = 0; e < page->size; e++) {
        chosen[e] = role[e] == OBLIGATORY;
        counts.links += role[e] == OBLIGATORY;
        removable += role[e] == REMOVABLE;
        if (role[e] == REMOVABLE || role[e] == NEW) {
            double threshold = role[e] == NEW ? add_above : keep_from;
            double gain = page->entries.weight[e] * (page->score[e] - threshold);
            page->order[optional++] = (Ranked){gain, e};
        }
    }
    sort_ranked(page->order, optional);
    for (int64_t k = 0; k < optional && removable > page->limits[MAX_REMOVED]; k++) {
        if (role[page->order[k].index] == REMOVABLE) {
            chosen[page->order[k].index] = 1;
            counts.links++;
            removable--;
        }
    }
    int64_t improving = candidates_above(page, add_above);
    for (int64_t k = 0; k < optional; k++) {
        int64_t e = page->order[k].index;
        double gain = page->order[k].key;
        if (chosen[e])
            continue;
        int64_t better = candidates_above(page, add_above + gain) - counts.drawn;
        draw(page, &counts, gain >= 0 ? better : improving - counts.drawn, better);
        bool improves = gain > 0 || (gain == 0 && role[e] == REMOVABLE);
        bool is_needed = counts.links < page->limits[MIN_LINKS];
        bool fits = counts.links < page->limits[MAX_LINKS] &&
                    (role[e] != NEW || counts.added < page->limits[MAX_ADDED]);
        if (fits && (improves || is_needed)) {
            chosen[e] = 1;
            counts.links++;
            counts.added += role[e] == NEW;
        }
    }
    int64_t left = page->pool->size - page->skipped_count - counts.drawn;
    draw(page, &counts, improving - counts.drawn, left);
    return counts.drawn;
}

typedef struct {
    double mean;  /* of the scores; −∞ for no links */
    double error; /* of the mean, at most */
    double mass;  /* the total weight */
    int64_t cut;
} Selection;

static Selection selected(const Page *page, double keep_from, double add_above) {
    int64_t drawn = select_links(page, keep_from, add_above);
    double total;
    int64_t cut = cut_for(page, drawn, &total);
    double mass = drawn;
    double magnitude = page->pool->magnitudes[cut];
    for (int64_t e = 0; e < page->size; e++) {
        if (page->shares[e]) {
            mass += page->entries.weight[e];
            total += page->entries.weight[e] * page->score[e];
            magnitude += page->entries.weight[e] * fabs(page->score[e]);
        }
    }
    if (mass == 0)
        return (Selection){-INFINITY, 0, 0, 0};
    double error = 2 * DBL_EPSILON * (page->size + cut + 8) * magnitude / mass;
    return (Selection){total / mass, error, mass, cut};
}

static Row jump_row(const Page *page, double ceiling) {
    for (int64_t e = 0; e < page->size; e++)
        page->shares[e] = e == page->size - 1;
    return (Row){page->score[page->size - 1], ceiling, 0, 0};
}

static Row best_links(const Page *page, double tie) {
    const Entries *entries = &page->entries;
    int64_t last = page->size - 1;
    bool may_jump = last >= 0 && entries->role[last] == JUMP && entries->upper[last] > 0 &&
                    page->limits[MIN_LINKS] == 0;
    /* The first threshold is the present row's value, which is usually close. */
    double theta = may_jump ? page->score[last] : 0;
    for (int64_t e = 0; e < page->size && !may_jump; e++)
        theta += entries->present[e] * page->score[e];
    double best = may_jump ? theta : -INFINITY;
    double best_theta = INFINITY;
    for (bool is_attained = may_jump;; is_attained = true) {
        Selection found = selected(page, theta, theta);
        if (found.mean > best) {
            best = found.mean;
            best_theta = theta;
        }
        /* If even this selection gains nothing over θ, no selection has a mean above θ. */
        if (is_attained && !(found.mean + found.error > theta))
            break;
        theta = found.mean + 2 * found.error;
    }
    /* Among rows within `tie` of the best, prefer the links that exist. */
    double slack = tie + (theta - best);
    if (may_jump && entries->present[last] > 0 && page->score[last] >= best - slack)
        return jump_row(page, theta);
    Selection found = selected(page, best - slack, best + slack);
    if (!(found.mean >= best - 2 * slack)) {
        if (best_theta == INFINITY)
            return jump_row(page, theta);
        found = selected(page, best_theta, best_theta);
    }
    for (int64_t e = 0; e < page->size; e++)
        page->shares[e] = page->shares[e] * entries->weight[e] / found.mass;
    return (Row){found.mean, theta, found.cut, 1 / found.mass};
}

/* A limit on all changes is split in every way between additions and removals. */
static Row best_changes(const Page *page, double tie) {
    const int64_t *limits = page->limits;
    int64_t links = 0;
    int64_t removable = 0;
    int64_t addable = page->pool->size - page->skipped_count;
    for (int64_t e = 0; e < page->size; e++) {
        links += page->entries.role[e] == OBLIGATORY || page->entries.role[e] == REMOVABLE;
        removable += page->entries.role[e] == REMOVABLE;
        addable += page->entries.role[e] == NEW;
    }
    removable = least_of(removable, limits[MAX_REMOVED]);
    addable = least_of(addable, limits[MAX_ADDED]);
    int64_t changes = limits[MAX_CHANGED];
    if (addable + removable <= changes)
        return best_links(page, tie);
    int64_t split[LIMITS] = {limits[MIN_LINKS], limits[MAX_LINKS], 0, 0, changes};
    Page part = *page;
    part.limits = split;
    double best = -INFINITY;
    double ceiling = -INFINITY;
    int64_t best_removed = 0;
    for (int64_t removed = changes - addable; removed <= removable; removed++) {
        split[MAX_REMOVED] = removed;
        split[MAX_ADDED] = changes - removed;
        if (links - removed > limits[MAX_LINKS] || links + changes - removed < limits[MIN_LINKS])
            continue;
        Row row = best_links(&part, tie);
        ceiling = isnan(row.ceiling) ? INFINITY : fmax(ceiling, row.ceiling);
        if (row.value > best) {
            best = row.value;
            best_removed = removed;
        }
    }
    split[MAX_REMOVED] = best_removed;
    split[MAX_ADDED] = changes - best_removed;
    Row row = best_links(&part, tie);
    row.ceiling = ceiling;
    return row;
}

/* ---- Weights ---- */

/* The value of the shares, with `drawn` links from the pool: all but the last have the cap. */
static Row weighted_row(const Page *page, double cap, int64_t drawn, double last_share, double tie) {
    const Pool *pool = page->pool;
    double total;
    int64_t cut = cut_for(page, drawn, &total);
    double value = cap * total - (cap - last_share) * (cut ? pool->scores[cut - 1] : 0);
    double magnitude = cap * pool->magnitudes[cut];
    double largest = 0;
    for (int64_t e = 0; e < page->size; e++) {
        value += page->shares[e] * page->score[e];
        magnitude += page->shares[e] * fabs(page->score[e]);
        largest = fmax(largest, fabs(page->score[e]));
    }
    if (pool->size)
        largest = fmax(largest, fmax(fabs(pool->scores[0]), fabs(pool->scores[pool->size - 1])));
    double error = 4 * DBL_EPSILON * (page->size + cut + 8) * (magnitude + largest);
    return (Row){value, value + error + 2 * tie, cut, last_share};
}

/* Each entry is two steps: up to its present share, which wins ties, and beyond. */
static Row best_weights(const Page *page, double cap, double tie) {
    const Entries *entries = &page->entries;
    int64_t size = page->size;
    double *shares = page->shares;
    double kept = 0;
    for (int64_t e = 0; e < size; e++) {
        shares[e] = entries->lower[e];
        kept += entries->lower[e];
        page->order[e] = (Ranked){page->score[e] + tie, e};
        page->order[size + e] = (Ranked){page->score[e] - tie, size + e};
    }
    sort_ranked(page->order, 2 * size);
    double budget = 1 - kept;
    double rounding = DBL_EPSILON * (size + 4);
    double last_share = cap;
    int64_t drawn = 0;
    for (int64_t turn = 0; turn <= 2 * size && budget > rounding; turn++) {
        double threshold = turn < 2 * size ? page->order[turn].key + tie : -INFINITY;
        int64_t more = candidates_above(page, threshold) - drawn;
        if (more > 0 && cap > 0) {
            if (more * cap >= budget) {
                more = fmin(more, ceil((budget - rounding) / cap));
                last_share = fmin(cap, budget - (more - 1) * cap);
                budget = 0;
            } else {
                budget -= more * cap;
            }
            drawn += more;
        }
        if (turn < 2 * size && budget > rounding) {
            bool is_first_step = page->order[turn].index < size;
            int64_t e = page->order[turn].index - (is_first_step ? 0 : size);
            double upper = entries->upper[e];
            double top = is_first_step ? fmin(entries->present[e], upper) : upper;
            if (top - shares[e] <= budget + rounding) {
                budget -= fmax(top - shares[e], 0);
                shares[e] = fmax(top, shares[e]);
            } else {
                shares[e] += budget;
                budget = 0;
            }
        }
    }
    return weighted_row(page, cap, drawn, last_share, tie);
}

/* ---- All pages ---- */

static Entries entries_from(const Entries *all, int64_t first) {
    return (Entries){all->target + first,  all->role + first,  all->weight + first,
                     all->present + first, all->lower + first, all->upper + first};
}

/* Sorting may pass over a NaN, so the row that is found then bounds nothing. */
static bool has_nan(const Page *page) {
    bool found = isnan(page->pool->magnitudes[page->pool->size]);
    for (int64_t e = 0; e < page->size; e++)
        found |= isnan(page->score[e]);
    return found;
}

/* Find the best rows of the controlled pages `members`, which share one sorted pool. */
KERNEL choose_rows(const int64_t *members, int64_t count, const Rules *rules,
                   const Entries *entries, const double *score, const Pool *pool, double tie,
                   const BestRows *best) {
    int64_t longest = 0;
    for (int64_t k = 0; k < count; k++)
        longest = most_of(longest, rules->starts[members[k] + 1] - rules->starts[members[k]]);
    Ranked *room = malloc((3 * longest + 1) * sizeof(Ranked));
    if (!room)
        return NO_MEMORY;
    for (int64_t k = 0; k < count; k++) {
        int64_t c = members[k];
        int64_t first = rules->starts[c];
        Page page = {
            .size = rules->starts[c + 1] - first,
            .entries = entries_from(entries, first),
            .score = score + first,
            .limits = rules->limits + LIMITS * c,
            .pool = pool,
            .order = room,
            .skipped = room + 2 * longest,
            .shares = best->shares + first,
        };
        find_skipped(&page, rules->page[c], rules->self_links[c]);
        bool is_discrete = rules->discrete[c];
        Row row = is_discrete ? best_changes(&page, tie) : best_weights(&page, rules->cap[c], tie);
        best->value[c] = row.value;
        best->ceiling[c] = has_nan(&page) || isnan(row.ceiling) ? INFINITY : row.ceiling;
        best->cut[c] = row.cut;
        best->last_share[c] = row.last_share;
        best->pool_share[c] = is_discrete ? row.last_share : rules->cap[c];
    }
    free(room);
    return 0;
}
