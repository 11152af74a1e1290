/* Put a non-negative matrix M, or its transpose, into the form that gauss_seidel.c sweeps.
 *
 * Rows and columns are renumbered by a plan. M is written as diag(scale) W, where a row's scale is
 * the first of its entries that is read. Most pages share their clicks evenly, so most entries of
 * W are 1:
 *
 *   - A *unit* entry is stored as a slot alone, with no value.
 *   - Four unit entries that fill an aligned group become one, the slot of the group's sum. Menus
 *     and lists make such runs common.
 *   - Each row's unit entries are padded to a multiple of four, which saves mispredicted branches.
 *   - The other entries are *weighted*. The diagonal and the last column are kept as dense vectors;
 *     a chain's jump makes the last column full.
 */

#include "kernels.h"
#include "slots.h"

/* A smaller entry is not taken as a scale, so that dividing by one is safe. */
#define LEAST_SCALE 1e-30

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

/* Fill `packed`, which comes as zeros, but for the scales that another part has chosen already. If
 * `transposed`, the matrix is the transpose of M, so the scales belong to its columns. Returns
 * whether the plan suits M: no row may refer to a later block.
 *
 * The rows of M that are flagged in `without` count as empty. Many columns may have the last place,
 * and each counts there times its `factor`. `places` is room for the longest row. */
KERNEL pack(const Matrix *matrix, const bool *without, const double *factor, const Plan *plan,
            bool transposed, int32_t *places, const Packed *packed) {
    int32_t units = 0;
    int32_t weighted = 0;
    bool is_ordered = true;
    for (int64_t block = 0; block < plan->blocks; block++) {
        int64_t low = plan->bounds[block];
        int64_t high = plan->bounds[block + 1];
        for (int64_t k = low; k < high; k++) {
            int32_t row = plan->order[k];
            int32_t count = 0;
            double last = 0;
            for (int32_t e = matrix->starts[row], end = matrix->starts[row + 1]; e < end; e++) {
                int32_t column = matrix->columns[e];
                if (without[transposed ? column : row])
                    continue;
                int32_t at = plan->place[column];
                double value = matrix->values[e];
                double *scale = &packed->scale[transposed ? at : k];
                if (*scale == 0)
                    *scale = value > LEAST_SCALE ? value : 1;
                is_ordered &= transposed ? at >= low : at < high;
                if (at == k) {
                    packed->diagonal[k] += value;
                } else if (at == plan->size - 1) {
                    last += factor[column] * value;
                } else if (value == *scale) {
                    places[count++] = at;
                } else {
                    packed->weighted_slots[weighted] = at;
                    packed->weights[weighted++] = value / *scale;
                }
            }
            if (last != 0)
                packed->last[k] = last / packed->scale[transposed ? plan->size - 1 : k];
            units = append_units(places, count, plan->size, packed->unit_slots, units);
            packed->unit_starts[k + 1] = units;
            packed->weighted_starts[k + 1] = weighted;
        }
    }
    return is_ordered;
}
