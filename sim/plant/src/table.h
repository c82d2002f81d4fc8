/* Reading a body's table. Most of a table is often even: the tool goes straight on and the loads
 * stay as they are. A body that stays in such a stretch needs no look-up. */
#ifndef DIECAM_SIM_TABLE_H
#define DIECAM_SIM_TABLE_H

#include "plant.h"

/* Inlined, a look-up works out only the fields that its caller uses. */
#if defined(__GNUC__)
#define HOT static inline __attribute__((always_inline))
#define RARE static __attribute__((noinline, cold))
#else
#define HOT static __inline
#define RARE static
#endif

/* Takes the table to the lap of this position. Returns the node of its cell and the share of the
 * way to the next, or NULL if the position is in an even stretch, which `table` then holds. */
const sim_node *sim_table_seek(sim_table *table, double position, double *share);

HOT const sim_node *cell_of(sim_table *table, double position, double *share) {
    if (position >= table->from && position < table->to) {
        return NULL;
    }
    const double at = (position - table->start) * table->per_cell;
    if (at >= 0 && at < table->cells) {
        const int64_t index = (int64_t)at;
        if (!(table->nodes[index].even_after > 0)) {
            *share = at - (double)index;
            return table->nodes + index;
        }
    }
    double found; /* so that the caller's share can stay in a register */
    const sim_node *node = sim_table_seek(table, position, &found);
    *share = found;
    return node;
}

HOT sim_body body_at(sim_table *table, double position) {
    double t;
    const sim_node *node = cell_of(table, position, &t);
    if (!node) {
        sim_body body = table->even;
        body.tool += body.slope * (position - table->origin);
        return body;
    }
    const sim_body *first = &node->body;
    const double squared = t * t;
    return (sim_body){
        .tool = table->lift + first->tool + node->linear * t +
                (node->square + node->cubic * t) * squared,
        .slope = first->slope + node->slope_linear * t + node->slope_square * squared,
        .inertia = first->inertia + t * node->inertia_change,
        .inertia_slope = first->inertia_slope + t * node->inertia_slope_change,
        .force = first->force + t * node->force_change,
        .forward = first->forward + t * node->forward_change,
        .backward = first->backward + t * node->backward_change,
        .viscous = first->viscous,
    };
}

/* Where the mechanism puts the tool for this input, and how fast. */
HOT sim_motion tool_motion(sim_table *table, double position, double velocity) {
    const sim_body body = body_at(table, position);
    return (sim_motion){body.tool, body.slope * velocity, 0};
}

#endif
