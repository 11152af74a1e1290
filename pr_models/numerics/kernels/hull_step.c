/* Pricing for the hull bound: the best action of each page, at each end of the range of its rank.
 *
 * An action that flips some links, and then weighs D, has the term
 *
 *     rank (residual + α Σ weight gain / D) − Σ charge.
 *
 * Given how many links are added and how many removed, D lies between two known numbers. The term
 * is linear in 1 / D, so it is largest at one of them, and there the best links can be picked one
 * by one. If the page's links weigh alike, the two numbers are equal and the maximum is attained.
 */

#include <math.h>
#include <stdlib.h>

#include "kernels.h"

enum { UNMADE = -1, OPEN, MADE };                                           /* as in nodes.py */
enum { MIN_LINKS, MAX_LINKS, MAX_ADDED, MAX_REMOVED, MAX_CHANGED, LIMITS }; /* of a page */

typedef struct {
    double key;
    int64_t link;
} Keyed;

/* The open links that a page may add, or those that it may remove. If their charges are equal, one
 * order suits every flow, and `sums` holds the prefix sums of the effects. */
typedef struct {
    int64_t size;
    int64_t made;
    int64_t most;
    bool has_equal_charges;
    Keyed *items;
    double *sums;
} Side;

typedef struct {
    const Binaries *binaries;
    const int64_t *limits;
    int64_t degree;
    double damping, residual, jump_gain;
    double weight, effect, charge; /* of the fixed links */
    Side add, remove;
    Keyed *weights;   /* of the open links that exist, negated, from the lightest up */
    double *lightest; /* their prefix sums */
    double *heaviest; /* and their suffix sums */
    double lightest_new, heaviest_new; /* of the open links that do not exist; 0 if there is none */
} Page;

/* All actions that flip these numbers of open links. `flow` is α times the rank, over D. */
typedef struct {
    int64_t added, removed;
    double flow, term;
} Shape;

typedef void Visit(Page *page, const Shape *shape, void *context);

static int by_falling_key(const void *left, const void *right) {
    double a = ((const Keyed *)left)->key, b = ((const Keyed *)right)->key;
    return (a < b) - (a > b);
}

/* Move the `count` highest keys to the front (Hoare's selection). */
static void select_highest(Keyed *items, int64_t size, int64_t count) {
    int64_t first = 0, last = size - 1;
    while (first < count && count <= last) {
        double pivot = items[first + (last - first) / 2].key;
        int64_t i = first, j = last;
        while (i <= j) {
            while (items[i].key > pivot)
                i++;
            while (items[j].key < pivot)
                j--;
            if (i <= j) {
                Keyed held = items[i];
                items[i++] = items[j];
                items[j--] = held;
            }
        }
        if (count <= j)
            last = j;
        else
            first = i;
    }
}

static inline double effect_of(const Binaries *binaries, int64_t link) {
    return binaries->weight[link] * binaries->gain[link];
}

static inline double worth(const Binaries *binaries, int64_t link, double flow) {
    return flow * effect_of(binaries, link) - binaries->charge[link];
}

static void prepare(Side *side, const Binaries *binaries, int64_t limit) {
    Keyed *items = side->items;
    side->most = limit - side->made < side->size ? limit - side->made : side->size;
    side->has_equal_charges = true;
    for (int64_t k = 1; k < side->size; k++)
        side->has_equal_charges &= binaries->charge[items[k].link] == binaries->charge[items[0].link];
    side->sums[0] = 0;
    if (!side->has_equal_charges || side->most <= 0)
        return;
    select_highest(items, side->size, side->most);
    qsort(items, side->most, sizeof(Keyed), by_falling_key);
    for (int64_t k = 0; k < side->most; k++)
        side->sums[k + 1] = side->sums[k] + items[k].key;
}

/* The total worth of the best `count` links, which are left at the front. */
static double best_total(Side *side, const Binaries *binaries, int64_t count, double flow) {
    if (count == 0)
        return 0;
    if (side->has_equal_charges)
        return flow * side->sums[count] - count * binaries->charge[side->items[0].link];
    for (int64_t k = 0; k < side->size; k++)
        side->items[k].key = worth(binaries, side->items[k].link, flow);
    select_highest(side->items, side->size, count);
    double total = 0;
    for (int64_t k = 0; k < count; k++)
        total += side->items[k].key;
    return total;
}

static void load(Page *page, const HullPages *pages, int64_t place) {
    const Binaries *binaries = page->binaries;
    page->limits = pages->limits + LIMITS * place;
    page->degree = pages->degree[place];
    page->residual = pages->residual[place];
    page->jump_gain = pages->jump_gain[place];
    page->damping = pages->damping[place];
    page->weight = pages->kept[place];
    page->effect = page->charge = page->lightest_new = page->heaviest_new = 0;
    page->add.size = page->add.made = page->remove.size = page->remove.made = 0;
    for (int64_t link = binaries->starts[place]; link < binaries->starts[place + 1]; link++) {
        double weight = binaries->weight[link];
        bool exists = weight < 0;
        Side *side = exists ? &page->remove : &page->add;
        /* Sorting could pass over a NaN, so it is put where it enters every term. */
        if (isnan(worth(binaries, link, 1)))
            page->residual = NAN;
        if (binaries->state[link] == OPEN) {
            if (exists)
                page->weights[side->size] = (Keyed){weight, link};
            if (!exists && (side->size == 0 || weight < page->lightest_new))
                page->lightest_new = weight;
            if (weight > page->heaviest_new)
                page->heaviest_new = weight;
            side->items[side->size++] = (Keyed){effect_of(binaries, link), link};
            continue;
        }
        bool is_made = binaries->state[link] == MADE;
        if (is_made != exists)
            page->weight += fabs(weight);
        if (is_made) {
            side->made++;
            page->effect += effect_of(binaries, link);
            page->charge += binaries->charge[link];
        }
    }
    prepare(&page->add, binaries, page->limits[MAX_ADDED]);
    prepare(&page->remove, binaries, page->limits[MAX_REMOVED]);
    int64_t size = page->remove.size;
    qsort(page->weights, size, sizeof(Keyed), by_falling_key);
    page->lightest[0] = page->heaviest[0] = 0;
    for (int64_t k = 0; k < size; k++) {
        page->lightest[k + 1] = page->lightest[k] - page->weights[k].key;
        page->heaviest[k + 1] = page->heaviest[k] - page->weights[size - 1 - k].key;
    }
}

static void visit_at(Page *page, Shape shape, Visit *visit, void *context) {
    shape.term += shape.flow * page->effect - page->charge;
    shape.term += best_total(&page->add, page->binaries, shape.added, shape.flow);
    shape.term += best_total(&page->remove, page->binaries, shape.removed, shape.flow);
    visit(page, &shape, context);
}

/* Each shape within the page's limits. */
static void each_shape(Page *page, double rank, Visit *visit, void *context) {
    const int64_t *limits = page->limits;
    double leaving = page->damping * rank;
    for (int64_t removed = 0; removed <= page->remove.most; removed++) {
        for (int64_t added = 0; added <= page->add.most; added++) {
            int64_t all_added = page->add.made + added, all_removed = page->remove.made + removed;
            int64_t links = page->degree + all_added - all_removed;
            if (links > limits[MAX_LINKS] || all_added + all_removed > limits[MAX_CHANGED])
                break;
            if (links < limits[MIN_LINKS])
                continue;
            Shape shape = {added, removed, 0, rank * page->residual};
            if (links == 0) {
                shape.term += leaving * page->jump_gain;
                visit_at(page, shape, visit, context);
                continue;
            }
            int64_t staying = page->remove.size - removed;
            double least = page->weight + added * page->lightest_new + page->lightest[staying];
            double most = page->weight + added * page->heaviest_new + page->heaviest[staying];
            shape.flow = leaving / least;
            visit_at(page, shape, visit, context);
            if (most != least) {
                shape.flow = leaving / most;
                visit_at(page, shape, visit, context);
            }
        }
    }
}

/* With room for the longest page. It has no items if there is no memory. */
static Page new_page(const HullPages *pages, const Binaries *binaries) {
    int64_t room = 1;
    for (int64_t place = 0; place < pages->count; place++)
        if (binaries->starts[place + 1] - binaries->starts[place] >= room)
            room = binaries->starts[place + 1] - binaries->starts[place] + 1;
    Page page = {.binaries = binaries};
    page.add.items = malloc(room * (3 * sizeof(Keyed) + 4 * sizeof(double)));
    if (!page.add.items)
        return page;
    page.remove.items = page.add.items + room;
    page.weights = page.remove.items + room;
    page.add.sums = (double *)(page.weights + room);
    page.remove.sums = page.add.sums + room;
    page.lightest = page.remove.sums + room;
    page.heaviest = page.lightest + room;
    return page;
}

/* A NaN is kept to the end, so that no bound rests on the other actions alone. */
static void keep_best(Page *page, const Shape *shape, void *context) {
    (void)page;
    Shape *best = context;
    if (shape->term > best->term || isnan(shape->term))
        *best = *shape;
}

static void flag_best(Side *side, const Binaries *binaries, int64_t count, double flow,
                      bool *flips) {
    best_total(side, binaries, count, flow);
    for (int64_t k = 0; k < count; k++)
        flips[side->items[k].link] = true;
}

static double best_term(Page *page, double rank, bool *flips) {
    Shape best = {0, 0, 0, -INFINITY};
    each_shape(page, rank, keep_best, &best);
    flag_best(&page->add, page->binaries, best.added, best.flow, flips);
    flag_best(&page->remove, page->binaries, best.removed, best.flow, flips);
    return best.term;
}

/* The largest term at each end, or −∞ if the page has no action; and which open links it flips. */
KERNEL best_terms(const HullPages *pages, const Binaries *binaries, double *at_low,
                  double *at_high, bool *flips_at_low, bool *flips_at_high) {
    Page page = new_page(pages, binaries);
    if (!page.add.items)
        return NO_MEMORY;
    for (int64_t place = 0; place < pages->count; place++) {
        load(&page, pages, place);
        at_low[place] = best_term(&page, pages->low[place], flips_at_low);
        at_high[place] = best_term(&page, pages->high[place], flips_at_high);
    }
    free(page.add.items);
    return 0;
}

typedef struct {
    double least;
    bool *may_flip, *may_stay;
    int64_t *most_added, *most_removed;
} Survivors;

/* A link outside the best `count` can come in for the worst of them, and the reverse. A NaN fixes
 * no variable. */
static void flag_exchanges(const Side *side, const Binaries *binaries, int64_t count, double flow,
                           double room, const Survivors *found) {
    double worst_in = INFINITY, best_out = -INFINITY;
    for (int64_t k = 0; k < side->size; k++) {
        double own = worth(binaries, side->items[k].link, flow);
        if (k < count && own < worst_in)
            worst_in = own;
        if (k >= count && own > best_out)
            best_out = own;
    }
    for (int64_t k = 0; k < side->size; k++) {
        int64_t link = side->items[k].link;
        double own = worth(binaries, link, flow);
        found->may_flip[link] |= k < count || !(worst_in - own > room);
        found->may_stay[link] |= k >= count || !(own - best_out > room);
    }
}

static void keep_survivors(Page *page, const Shape *shape, void *context) {
    Survivors *found = context;
    double room = shape->term - found->least;
    if (room < 0)
        return;
    flag_exchanges(&page->add, page->binaries, shape->added, shape->flow, room, found);
    flag_exchanges(&page->remove, page->binaries, shape->removed, shape->flow, room, found);
    if (page->add.made + shape->added > *found->most_added)
        *found->most_added = page->add.made + shape->added;
    if (page->remove.made + shape->removed > *found->most_removed)
        *found->most_removed = page->remove.made + shape->removed;
}

/* Reduced-cost fixing. Of the actions whose terms may reach `least`: which open links some flip
 * and some do not, and the most links that any adds and removes. */
KERNEL rows_above(const HullPages *pages, const Binaries *binaries, const double *least,
                  bool *may_flip, bool *may_stay, int64_t *most_added, int64_t *most_removed) {
    Page page = new_page(pages, binaries);
    if (!page.add.items)
        return NO_MEMORY;
    for (int64_t place = 0; place < pages->count; place++) {
        Survivors found = {least[place], may_flip, may_stay, most_added + place,
                           most_removed + place};
        load(&page, pages, place);
        each_shape(&page, pages->low[place], keep_survivors, &found);
        each_shape(&page, pages->high[place], keep_survivors, &found);
    }
    free(page.add.items);
    return 0;
}
