/* The vector that packed rows read from. It has a slot for each place, then places that hold 0 up
 * to a whole group, and then a slot for the sum of each aligned group of places. */

#include <stdint.h>

/* The number of places in a group. Rows are padded to a multiple of it. */
#define GROUP 4

static inline int64_t zero_slot(int64_t size) { return size; }
static inline int64_t first_group_slot(int64_t size) { return (size / GROUP + 1) * GROUP; }
static inline int64_t slot_count(int64_t size) { return first_group_slot(size) + size / GROUP + 1; }
