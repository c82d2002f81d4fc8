#include "table.h"

#include <math.h>

/* Holds the stretch that reaches so many cells before and after a node. */
static void hold_even(sim_table *table, double index, double before, double after) {
    table->even = table->nodes[(size_t)index].body;
    table->even.tool += table->lift;
    table->origin = table->start + index * table->cell;
    table->from = table->origin - before * table->cell;
    table->to = table->origin + after * table->cell;
}

const sim_node *sim_table_seek(sim_table *table, double position, double *share) {
    const bool endless = table->period > 0;
    if (endless) {
        const double laps = floor((position - table->low) / table->period);
        table->start = table->low + laps * table->period;
        table->lift = laps * table->advance;
    }
    const double at = (position - table->start) * table->per_cell;
    const double index = floor(fmax(0, fmin(at, table->cells - 1))); /* also of a NaN */
    const sim_node *node = table->nodes + (size_t)index;
    *share = at - index;
    if (!endless && at < 0) {
        hold_even(table, 0, HUGE_VAL, 0);
    } else if (!endless && at >= table->cells) {
        hold_even(table, table->cells, 0, HUGE_VAL);
    } else if (node->even_after > 0) {
        hold_even(table, index, node->even_before, node->even_after);
    } else {
        return node;
    }
    return NULL;
}
