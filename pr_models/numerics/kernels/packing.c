/* Put a non-negative matrix M, or its transpose, into the form that gauss_seidel.c sweeps.
 *
 * Rows and columns are renumbered by a plan. M is written as diag(scale) W, where a row's scale is
 * its first entry. Most pages share their clicks evenly, so most entries of W are 1:
 *
 *   - A *unit* entry is stored as a slot alone, with no value.
 *   - Four unit entries that fill an aligned group become one, the slot of the group's sum. Menus
 *     and lists make such runs common.
 *   - Each row's unit entries are padded to a multiple of four, which saves mispredicted branches.
 *   - The other entries are *weighted*. The diagonal and the last column are kept as dense vectors;
 *     a chain's jump makes the last column full.
 */

#include <stdlib.h>
#include <string.h>

#include "kernels.h"
#include "slots.h"

/* A smaller entry is not taken as a scale, so that dividing by one is safe. */
#define LEAST_SCALE 1e-30

/* All that is read. It is passed by value, so that compilers keep its fields in registers. */
typedef struct {
    Matrix matrix;
    Reading reading;
    Plan plan;
} Source;

typedef struct {
    int32_t begin;
    int32_t end;
} Span;

/* The entries of the row at place k. If it has any and no scale yet, the first becomes its scale. */
static inline Span row_at(Source source, int64_t k, double *scales) {
    int32_t row = source.plan.order[k];
    Span span = {source.matrix.starts[row], source.reading.ends[row]};
    if (span.begin < span.end && scales[k] == 0) {
        double first = source.matrix.values[span.begin];
        scales[k] = first > LEAST_SCALE ? first : 1;
    }
    return span;
}

/* What an entry adds to the last column. */
static inline double lumped(Source source, int32_t e) {
    double factor = source.reading.is_lumped ? source.reading.factor[source.matrix.columns[e]] : 1;
    return factor * source.matrix.values[e];
}

/* Append a row's unit entries at `used`, grouped and padded. Returns where they end. */
static inline int32_t append_units(const int32_t *places, int32_t count, int64_t size,
                                   int32_t *slots, int32_t used) {
    int32_t e = 0;
    while (e < count) {
        int32_t at = places[e];
        bool fills_group = at % GROUP == 0 && e + 3 < count && places[e + 3] == at + 3 &&
                           places[e + 2] == at + 2 && places[e + 1] == at + 1;
        slots[used++] = fills_group ? first_group_slot(size) + at / GROUP : at;
        e += fills_group ? GROUP : 1;
    }
    while (used % GROUP)
        slots[used++] = zero_slot(size);
    return used;
}

/* `places` has room for any row. Returns whether no row refers to a later block. */
static bool pack_rows(Source source, Packed packed, int32_t *places) {
    Plan plan = source.plan;
    int32_t units = 0;
    int32_t weighted = 0;
    bool is_ordered = true;
    for (int64_t block = 0; block < plan.blocks; block++) {
        int64_t high = plan.bounds[block + 1];
        int32_t latest = 0;
        for (int64_t k = plan.bounds[block]; k < high; k++) {
            Span span = row_at(source, k, packed.scale);
            double scale = packed.scale[k];
            double last = 0;
            int32_t count = 0;
            for (int32_t e = span.begin; e < span.end; e++) {
                int32_t at = plan.place[source.matrix.columns[e]];
                double value = source.matrix.values[e];
                latest = at > latest ? at : latest;
                if (at == k) {
                    packed.diagonal[k] += value;
                } else if (at == plan.size - 1) {
                    last += lumped(source, e);
                } else if (value == scale) {
                    places[count++] = at;
                } else {
                    packed.weighted_slots[weighted] = at;
                    packed.weights[weighted++] = value / scale;
                }
            }
            if (last != 0)
                packed.last[k] = last / scale;
            units = append_units(places, count, plan.size, packed.unit_slots, units);
            packed.unit_starts[k + 1] = units;
            packed.weighted_starts[k + 1] = weighted;
        }
        is_ordered &= latest < high;
    }
    return is_ordered;
}

/* Where the next unit and weighted entry of each column goes. */
typedef struct {
    int32_t *unit;
    int32_t *weighted;
} Cursors;

/* Set the cursors, which come as zeros, to the columns' starts. Returns whether no row refers to a
 * later block. The last column's entries are all weighted, and need no count. */
static bool count_columns(Source source, double *scales, Cursors next) {
    Plan plan = source.plan;
    bool is_ordered = true;
    for (int64_t block = 0; block < plan.blocks; block++) {
        int64_t high = plan.bounds[block + 1];
        int32_t latest = 0;
        for (int64_t k = plan.bounds[block]; k < high; k++) {
            Span span = row_at(source, k, scales);
            double scale = scales[k];
            for (int32_t e = span.begin; e < span.end && k < plan.size - 1; e++) {
                int32_t at = plan.place[source.matrix.columns[e]];
                latest = at > latest ? at : latest;
                if (at != k && at != plan.size - 1)
                    (source.matrix.values[e] == scale ? next.unit : next.weighted)[at + 1]++;
            }
        }
        is_ordered &= latest < high;
    }
    for (int64_t k = 0; k < plan.size; k++) {
        next.unit[k + 1] += next.unit[k];
        next.weighted[k + 1] += next.weighted[k];
    }
    return is_ordered;
}

/* Deal each entry to its column. Afterwards the cursors are at the columns' ends. */
static void deal_columns(Source source, Packed packed, int32_t *places, Cursors next) {
    Plan plan = source.plan;
    for (int64_t k = plan.bounds[0]; k < plan.bounds[plan.blocks]; k++) {
        Span span = row_at(source, k, packed.scale);
        double scale = packed.scale[k];
        double last = 0;
        for (int32_t e = span.begin; e < span.end; e++) {
            int32_t at = plan.place[source.matrix.columns[e]];
            double value = source.matrix.values[e];
            if (at == k) {
                packed.diagonal[k] += value;
            } else if (at == plan.size - 1) {
                last += lumped(source, e);
            } else if (k == plan.size - 1) {
                packed.last[at] += value / scale;
            } else if (value == scale) {
                places[next.unit[at]++] = k;
            } else {
                packed.weighted_slots[next.weighted[at]] = k;
                packed.weights[next.weighted[at]++] = value / scale;
            }
        }
        if (last != 0) {
            packed.weighted_slots[next.weighted[plan.size - 1]] = k;
            packed.weights[next.weighted[plan.size - 1]++] = last / scale;
        }
    }
}

/* `places` has room for all entries. */
static int64_t pack_columns(Source source, Packed packed, int32_t *places) {
    int64_t size = source.plan.size;
    int32_t *cursors = calloc(2 * (size + 1), sizeof(int32_t));
    if (!cursors)
        return NO_MEMORY;
    Cursors next = {cursors, cursors + size + 1};
    bool is_ordered = count_columns(source, packed.scale, next);
    deal_columns(source, packed, places, next);
    int32_t begin = 0;
    int32_t units = 0;
    for (int64_t k = 0; k < size; k++) {
        units = append_units(places + begin, next.unit[k] - begin, size, packed.unit_slots, units);
        packed.unit_starts[k + 1] = units;
        packed.weighted_starts[k + 1] = next.weighted[k];
        begin = next.unit[k];
    }
    free(cursors);
    return is_ordered;
}

/* Fill `packed`, which comes as zeros, but for the scales that another part has chosen already.
 * Returns whether the plan suits the matrix: no row may refer to a later block. */
KERNEL pack(const Matrix *matrix, const Reading *reading, const Plan *plan, bool transposed,
            const Packed *packed) {
    Source source = {*matrix, *reading, *plan};
    int32_t *places = malloc((matrix->starts[matrix->rows] + (size_t)1) * sizeof(int32_t));
    if (!places)
        return NO_MEMORY;
    int64_t result =
        transposed ? pack_columns(source, *packed, places) : pack_rows(source, *packed, places);
    free(places);
    return result;
}
