/* Single passes over a sparse matrix, for which NumPy would need several temporary arrays. */

#include <string.h>

#include "kernels.h"

/* Copy the flagged rows, and leave the others empty. Returns the number of entries. */
KERNEL copy_rows(const Matrix *matrix, const bool *keep, const NewMatrix *copy) {
    int32_t used = 0;
    int64_t row = 0;
    while (row < matrix->rows) {
        int32_t begin = matrix->starts[row];
        for (; row < matrix->rows && keep[row]; row++)
            copy->starts[row] = used + (matrix->starts[row] - begin);
        size_t length = matrix->starts[row] - begin;
        memcpy(copy->columns + used, matrix->columns + begin, length * sizeof(int32_t));
        memcpy(copy->values + used, matrix->values + begin, length * sizeof(double));
        used += length;
        for (; row < matrix->rows && !keep[row]; row++)
            copy->starts[row] = used;
    }
    copy->starts[matrix->rows] = used;
    return used;
}

/* A stable counting sort. `next` comes as the first place of each label, and is used up. */
KERNEL order_by_label(const int32_t *labels, int64_t size, int64_t *next, int32_t *order,
                      int32_t *place) {
    for (int32_t row = 0; row < size; row++) {
        place[row] = next[labels[row]]++;
        order[place[row]] = row;
    }
    return 0;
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
