/* Checks commands and hands them out. A command for several axes is taken by all or by none. */
#include "parts.h"

/* Positions, in counts, and phase shifts (256 cycles) stay within these. */
#define FURTHEST (INT64_C(1) << 60)
#define LARGEST_SHIFT (INT64_C(1) << 40)

enum {
    RELATIVE = DIECAM_FLAG_RELATIVE,
    AT_ANGLE = DIECAM_FLAG_AT_ANGLE,
    QUICK = DIECAM_FLAG_QUICK,
    FORWARD = DIECAM_FLAG_FORWARD,
    ALL_FLAGS = 15,
    NEEDS_AXES = 16,
    IN_FAULT = 32 /* allowed while a fault is latched */
};

static const uint8_t RULES[DIECAM_OP_RESET + 1] = {
    [DIECAM_OP_STOP] = QUICK | IN_FAULT,
    [DIECAM_OP_STOP_AT] = AT_ANGLE,
    [DIECAM_OP_MOVE] = RELATIVE,
    [DIECAM_OP_SET_MASTER] = IN_FAULT,
    [DIECAM_OP_SET_POSITION] = NEEDS_AXES | IN_FAULT,
    [DIECAM_OP_ON_CAM] = NEEDS_AXES,
    [DIECAM_OP_CAM_IN] = NEEDS_AXES | RELATIVE | AT_ANGLE | FORWARD,
    [DIECAM_OP_CAM_OUT] = NEEDS_AXES | AT_ANGLE | QUICK,
    [DIECAM_OP_MOVE_AXIS] = NEEDS_AXES | RELATIVE,
    [DIECAM_OP_PHASE] = NEEDS_AXES | RELATIVE,
    [DIECAM_OP_OFFSET] = NEEDS_AXES | RELATIVE,
    [DIECAM_OP_SCALE] = NEEDS_AXES | IN_FAULT,
    [DIECAM_OP_CHANGE] = NEEDS_AXES | RELATIVE | AT_ANGLE,
    [DIECAM_OP_CANCEL] = IN_FAULT,
    [DIECAM_OP_FAULT] = IN_FAULT,
    [DIECAM_OP_RESET] = IN_FAULT,
};

static bool is_within(int64_t value, int64_t bound) {
    return value >= -bound && value <= bound;
}

static int64_t goal_from(const diecam_command *command, int64_t present) {
    return plus(command->value, command->flags & RELATIVE ? present : 0);
}

static diecam_status check_move(const diecam_controller *c, uint32_t index,
                                const diecam_command *command) {
    const diecam_axis_config *config = &c->config.axes[index];
    int64_t here = c->outputs.axes[index].position;
    int64_t goal = goal_from(command, here);
    float velocity = command->speed > 0 ? diecam_from_q32(command->speed)
                                        : config->move.velocity / c->config.tick_hz;
    if (magnitude(to_float(minus(goal, here))) > 1.0e9f * velocity) {
        return DIECAM_BAD_COMMAND; /* it would take days */
    }
    bool outside = goal < config->travel_min || goal > config->travel_max;
    return outside && (c->travel_limited & bit(index)) ? DIECAM_OVER_TRAVEL : DIECAM_OK;
}

HOT bool is_coupled(const diecam_axis *axis) {
    return axis->state == DIECAM_AXIS_COUPLED && !(axis->flags & AXIS_HALTED);
}

HOT diecam_status check_cam_out(const diecam_controller *c, uint32_t index,
                                const diecam_command *command) {
    bool shifts = is_coupled(&c->axes[index]) && (c->active & bit(index));
    return (c->changing & bit(index)) || (shifts && !(command->flags & QUICK)) ? DIECAM_BUSY
                                                                               : DIECAM_OK;
}

COLD diecam_status check_axis(const diecam_controller *c, uint32_t index,
                              const diecam_command *command) {
    const diecam_axis *axis = &c->axes[index];
    bool free = axis->state == DIECAM_AXIS_FREE;
    bool coupled = is_coupled(axis);
    bool changing = c->changing & bit(index);
    bool ready = false;
    float limit = c->config.axes[index].limit.velocity;
    if (command->speed != 0 && limit != 0.0f &&
        diecam_from_q32(command->speed) * c->config.tick_hz > 1.0001f * limit) {
        return DIECAM_OVER_VELOCITY;
    }
    switch (command->op) {
    case DIECAM_OP_SET_POSITION:
        ready = free;
        break;
    case DIECAM_OP_MOVE_AXIS:
        return free ? check_move(c, index, command) : DIECAM_BUSY;
    case DIECAM_OP_ON_CAM:
    case DIECAM_OP_CAM_IN:
        if (!axis->table.segments) {
            return DIECAM_NO_TABLE;
        }
        if (command->op == DIECAM_OP_ON_CAM) {
            ready = free && diecam_master_rests(c);
        } else {
            ready = free || axis->state == DIECAM_AXIS_WAITING;
        }
        if (!ready || changing) {
            return DIECAM_BUSY;
        }
        if (!(command->flags & RELATIVE) &&
            !diecam_axis_within_travel(c, index, &axis->table, axis->scale, command->value)) {
            return DIECAM_OVER_TRAVEL;
        }
        return axis_check_speed(c, index, false,
                                c->encoder.settling != 0 ? 0.0f : diecam_master_top_speed(c));
    case DIECAM_OP_CAM_OUT:
        return check_cam_out(c, index, command);
    case DIECAM_OP_PHASE:
        if (!is_within(goal_from(command, axis->shift_goal), LARGEST_SHIFT)) {
            return DIECAM_BAD_COMMAND;
        }
        ready = (coupled || free) && !changing;
        break;
    case DIECAM_OP_OFFSET:
        ready = coupled && !changing;
        if (ready && !diecam_axis_within_travel(c, index, &axis->table, axis->scale,
                                                goal_from(command, axis->offset_goal))) {
            return DIECAM_OVER_TRAVEL;
        }
        break;
    default: /* DIECAM_OP_SCALE */
        if (command->value == 0 || !is_within(command->value, INT32_MAX)) {
            return DIECAM_BAD_COMMAND;
        }
        ready = !changing;
    }
    return ready ? DIECAM_OK : DIECAM_BUSY;
}

static void cam_out(diecam_controller *c, uint32_t index, const diecam_command *command) {
    diecam_axis *axis = &c->axes[index];
    if (axis->state >= DIECAM_AXIS_ENGAGING && axis->state <= DIECAM_AXIS_WAITING) {
        diecam_coupling_abort(c, index);
    } else if (axis_follows(axis)) {
        bool at_angle = command->flags & AT_ANGLE;
        uint32_t angle = at_angle ? command->angle : axis->table.header.rest_phase;
        bool now =
            (command->flags & QUICK) || (axis->shift.mode | axis->offset.mode) != MOVER_STEADY;
        bool dwell = !now && diecam_segment_is_dwell(segment_find(&axis->table, angle));
        axis->angle = angle;
        if (now || !(at_angle || dwell)) {
            diecam_coupling_leave(c, index);
        } else {
            axis->state = DIECAM_AXIS_PARTING;
            axis->flags = dwell ? AXIS_TO_DWELL : 0;
            c->active |= bit(index);
        }
    }
}

static void apply_to_axis(diecam_controller *c, uint32_t index, const diecam_command *command) {
    diecam_axis *axis = &c->axes[index];
    int64_t here = c->outputs.axes[index].position;
    diecam_limits limits;
    switch (command->op) {
    case DIECAM_OP_SET_POSITION:
        axis->origin.whole = 0;
        axis->origin.fraction = 0;
        diecam_axis_set_position(c, index, command->value);
        return;
    case DIECAM_OP_ON_CAM:
        diecam_axis_put_on_cam(c, index);
        return;
    case DIECAM_OP_CAM_OUT:
        cam_out(c, index, command);
        return;
    case DIECAM_OP_SCALE:
        axis->staged_scale = (int32_t)command->value;
        diecam_axis_update_safe_speed(c, index);
        return;
    case DIECAM_OP_PHASE:
        axis->shift_goal = goal_from(command, axis->shift_goal);
        break;
    case DIECAM_OP_OFFSET:
        axis->move_velocity = diecam_from_q32(command->speed);
        axis->offset_goal = goal_from(command, axis->offset_goal);
        break;
    case DIECAM_OP_MOVE_AXIS:
        axis->move_velocity = diecam_from_q32(command->speed);
        diecam_move_limits(c, index, &limits);
        diecam_mover_move_to(&axis->offset, goal_from(command, here), &limits);
        axis->state = DIECAM_AXIS_MOVING;
        break;
    default: /* DIECAM_OP_CAM_IN */
        axis->move_velocity = diecam_from_q32(command->speed);
        diecam_mover_place(&axis->offset, here, 0.0f, 0.0f);
        axis->offset_goal = command->value;
        axis->angle = command->angle;
        axis->flags = command->flags;
        axis->state = DIECAM_AXIS_ENGAGING;
        if (mover_rests(&c->master.mover)) {
            c->master_waits_for |= bit(index);
        }
    }
    c->active |= bit(index);
}

static diecam_status axis_command(diecam_controller *c, const diecam_command *command) {
    if (command->speed < 0 || !is_within(command->value, FURTHEST)) {
        return DIECAM_BAD_COMMAND;
    }
    /* Cam out is the heaviest of these, and only an axis at work or in a change can refuse it. */
    bool leaves = command->op == DIECAM_OP_CAM_OUT && command->speed == 0;
    uint32_t doubtful = leaves ? c->changing | (command->flags & QUICK ? 0u : c->active) : ~0u;
    FOR_EACH_AXIS(i, command->axes & doubtful) {
        diecam_status status = leaves ? check_cam_out(c, i, command) : check_axis(c, i, command);
        if (status != DIECAM_OK) {
            c->refused_axis = (uint8_t)i;
            return status;
        }
    }
    FOR_EACH_AXIS(i, command->axes) {
        apply_to_axis(c, i, command);
    }
    c->command_stage = c->command_stage == COMMAND_NONE ? COMMAND_THIS_TICK : c->command_stage;
    return DIECAM_OK;
}

/* A failed axis takes its last reading as its position, so that nothing jumps afterwards. */
static diecam_status reset(diecam_controller *c) {
    if (c->outputs.fault == DIECAM_FAULT_NONE) {
        return DIECAM_OK;
    }
    if (!mover_rests(&c->master.mover) || (c->active | c->failing) != 0) {
        return DIECAM_BUSY;
    }
    FOR_EACH_AXIS(i, c->failed) {
        diecam_axis_set_position(c, i,
                                 minus(c->outputs.axes[i].position, c->axes[i].following_error));
    }
    c->failed = 0;
    c->outputs.fault = DIECAM_FAULT_NONE;
    c->fault.reason = DIECAM_FAULT_NONE;
    return DIECAM_OK;
}

static diecam_status raise_fault(diecam_controller *c, const diecam_command *command) {
    if (command->value <= DIECAM_FAULT_NONE || command->value > DIECAM_FAULT_EXTERNAL) {
        return DIECAM_BAD_COMMAND;
    }
    diecam_fault reason = (diecam_fault)command->value;
    diecam_fail_axes(c, reason, command->axes);
    if (c->outputs.fault == DIECAM_FAULT_NONE) {
        diecam_controller_fault(c, reason, DIECAM_MASTER);
    }
    return DIECAM_OK;
}

diecam_status diecam_controller_command(diecam_controller *c, const diecam_command *command) {
    c->refused_axis = DIECAM_MASTER;
    if (command->op < DIECAM_OP_RUN || command->op > DIECAM_OP_RESET) {
        return DIECAM_BAD_COMMAND;
    }
    uint32_t rules = RULES[command->op];
    if ((command->flags & ~(rules & ALL_FLAGS)) || (command->axes & ~(uint32_t)all_axes(c)) ||
        ((rules & NEEDS_AXES) && command->axes == 0) || c->config.axis_count == 0) {
        return DIECAM_BAD_COMMAND;
    }
    if (c->outputs.fault != DIECAM_FAULT_NONE && !(rules & IN_FAULT)) {
        return DIECAM_FAULTED;
    }
    switch (command->op) {
    case DIECAM_OP_CHANGE:
        return diecam_change_command(c, command);
    case DIECAM_OP_CANCEL:
        diecam_change_cancel(c);
        return DIECAM_OK;
    case DIECAM_OP_FAULT:
        return raise_fault(c, command);
    case DIECAM_OP_RESET:
        return reset(c);
    default:
        return rules & NEEDS_AXES ? axis_command(c, command) : diecam_master_command(c, command);
    }
}
