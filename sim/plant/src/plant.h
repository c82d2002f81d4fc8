/* One axis outside the controller: drive, motor, gearbox, mechanism and tool.
 *
 * Everything on the motor's side is reduced to the axis's input, in its unit (mm or degrees).
 * Forces are joules per unit, and inertias are joules per (unit/s)^2. docs/simulation.md has the
 * equations. */
#ifndef DIECAM_SIM_PLANT_H
#define DIECAM_SIM_PLANT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SIM_HISTORY = 256 }; /* a power of two: delays stay below this many samples */

/* A body at one position. */
typedef struct {
    double tool; /* where the mechanism puts the tool, and the derivative of that */
    double slope;
    double inertia;
    double inertia_slope;
    double force;    /* needed to hold it: weight and springs */
    double forward;  /* dry resistance to moving forwards: friction and cutting */
    double backward; /* and to moving backwards */
    double viscous;
} sim_body;

/* A body at the start of a cell, and how it changes with the share of the way across. */
typedef struct {
    sim_body body;
    double linear; /* the tool's cubic */
    double square;
    double cubic;
    double slope_linear;
    double slope_square;
    double inertia_change;
    double inertia_slope_change;
    double force_change;
    double forward_change;
    double backward_change;
    double even_before; /* cells in a row in which only the tool changes, and that evenly */
    double even_after;  /* with this one: 0 unless it is even */
} sim_node;

/* Nodes at equal distances. An endless table repeats, and the tool gains `advance` each time. */
typedef struct {
    const sim_node *nodes; /* cells + 1 */
    double cells;
    double cell;
    double per_cell;
    double low;
    double period; /* 0 unless it is endless */
    double advance;
    double start; /* of the lap last used */
    double lift;
    /* The even stretch last used, with the body at `origin`. */
    double from;
    double to;
    double origin;
    sim_body even;
} sim_table;

typedef struct {
    double position;
    double velocity;
    double acceleration;
} sim_motion;

typedef struct {
    uint32_t loops;       /* runs of the control loops per tick */
    uint32_t delay_ticks; /* the setpoint in use is this old, less `lead_s` */
    uint32_t dead_loops;  /* from reading the encoder to commanding the current */
    double lead_s;
    double loop_s;
    double loop_hz;
    double resolution; /* one encoder count */
    double per_resolution;
    double position_gain;
    double speed_gain;
    double integral_gain; /* per run of the loop */
    double speed_feedforward;
    double inertia_feedforward;
    double tick_hz;
    double pulse_gain; /* per tick, of the filter on a step input's rate; 0 for other setpoints */
    /* The torque-speed envelope. */
    double peak;
    double corner_speed;
    double droop;
    double max_speed;
    double fade;     /* per speed above max_speed, of the driving torque */
    double overload; /* 1, or far more to find out what torque the motion needs */
    /* State. */
    uint32_t tick;
    uint32_t loop;
    double reading;
    double integral;
    double demand; /* before the envelope cuts it */
    double available;
    sim_motion setpoints[SIM_HISTORY];
    double commands[SIM_HISTORY];
} sim_drive;

typedef struct {
    bool modelled; /* else the input is exactly on its setpoint */
    bool compliant;
    bool jammed;
    uint32_t steps; /* of the integrator, per run of the loops */
    double step_s;
    double lag_end; /* the share of a step in current that is left after step_s, and on average */
    double lag_mean;
    double motor_inertia;
    double motor_friction;
    double motor_viscous;
    double efficiency;
    double per_efficiency;
    double half_backlash;
    double stiffness;
    double damping;
    double per_tool_inertia;
    sim_table mechanism; /* by input position; it includes the tool unless that is compliant */
    sim_table load;      /* by tool position */
    sim_table ideal;     /* the mechanism again, for the setpoint's lap */
    /* State. */
    sim_motion input;
    sim_motion tool;
    double torque;
    sim_drive drive;
} sim_plant;

/* Starts the plant on this setpoint, with its loads held. */
void sim_plant_place(sim_plant *plant, sim_motion setpoint, double tick_s);

/* Advances a modelled plant by one tick, and returns the input as the encoder then reads it. The
 * setpoint reaches the drive `late_s` later than usual. */
double sim_plant_step(sim_plant *plant, const sim_motion *setpoint, double late_s);

/* Plays `count` setpoints. Each reading is taken one tick after its setpoint was given. */
void sim_plant_play(sim_plant *plant, const sim_motion *setpoints, size_t count, double *readings);

#endif
