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
    double command; /* that the current loop follows */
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

/* Where the mechanism puts the tool for this input, and how fast. */
sim_motion sim_tool_motion(sim_table *table, double position, double velocity);

/* Starts the plant on this setpoint, with its loads held. */
void sim_plant_place(sim_plant *plant, sim_motion setpoint, double tick_s);

/* Sends the drive its setpoint for the next tick. */
void sim_plant_send(sim_plant *plant, const sim_motion *setpoint);

/* Advances by one tick. The setpoints reach the drives `late_s` later than usual. */
void sim_plants_step(sim_plant *const *plants, size_t count, double late_s);

/* The input as the encoder reads it. */
double sim_plant_reading(const sim_plant *plant);

/* Plays `count` setpoints. Each reading is taken one tick after its setpoint was given. */
void sim_plant_play(sim_plant *plant, const sim_motion *setpoints, size_t count, double *readings);

#endif
