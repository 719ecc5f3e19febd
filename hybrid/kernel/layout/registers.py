"""The registers that every program has. Those of a model's own names follow them.

A lane holds one replication, and `LANES` of them run side by side. A register holds one number for each
lane, which together are its row. A register is named by the offset of its row in `Machine.values`.
"""

LANES = 32
ALL_LANES = (1 << LANES) - 1

# These are part of a replication's state.
(
    T,  # the time that expressions read
    SINCE,  # when the statistics began: at the start, or at the end of the warm-up
    CUT,  # the next time at which something is scheduled, so that no step or wait may pass it
    RECORD_AT,  # the next time to record
    RECORD_INDEX,  # its place in `Settings.times`
    REPLICATION,  # whose random numbers the lane draws
    SIGN,  # -1 where it draws their mirror images, and otherwise 1
    TICK,  # pos, css: the ticks that have passed
    CUTS,  # pos, css: the steps that have ended early since the last tick
    DRAWN,  # ssa: the firings for which random numbers have been used up
    BOUNDS_END,  # the time up to which bounds on what moves with time must hold
) = FIXED_STATE = range(0, 11 * LANES, LANES)

# So are these, where a program has thresholds or fluids for its steps to police.
(
    SAFE_SPAN,  # the step to try first near a threshold, or 0 for a whole one
    CHATTERED,  # 1 more than the last tick after which a gate chattered, or 0
    HAZARD,  # what is left of it until a flow that is followed singly fires
    HAS_HAZARD,  # 1 once that has been drawn
    HAZARD_PICK,  # the uniform number that was drawn with it, and picks the flow
    FLUID_SPAN,  # the step that the error of the fluids allows, or 0 while it is not under control
    FLUID_SIZE,  # the largest content that a fluid was seen to have
    CALM,  # 1 while the next step need not be tried for its error first
    SHORTENED,  # the steps that were shortened for any of this
) = POLICING_STATE = range(FIXED_STATE.stop, FIXED_STATE.stop + 9 * LANES, LANES)

# These are scratch: each is written before it is read, and none outlasts a pause.
(
    SLOT,  # the replication's place in its batch
    LIVE,  # 1 where the lane holds a replication
    END,  # where the present step, or wait for a firing, ends
    SPAN,  # pos, css: the length of the present stage of a step
    STAGE_END,  # pos, css: where that stage ends
    ALARM,  # pos, css: a step that ends before this meets no recording time, cut or pause
    BOUNDS_START,  # pos, css: the time from which bounds must hold
    QUICK_SPAN,  # pos, css: the time for which the quick look at thresholds lets the rates act
    BLURRED,  # pos, css: 1 where the step is so short that a gate may switch inside it
    BRIEF,  # pos: the length of a brief step, where the present one is no longer; and otherwise 0
    SINGLE_RATE,  # pos: the sum of the rates that are followed singly
    ERROR,  # pos, css: the estimated error of the fluids in this step
    PICK,  # ssa: the flow that fires is the first at which the running sum of the rates passes this
    WAIT,  # ssa: how long a guessed firing takes to come
    WEIGHT,  # the length of time that each integrand of a total stands for
    FIRINGS,  # how many firings a summed amount stands for
    SHARE,  # css: the share of a waiting fluid whose patience is being read
    SPARE,  # takes writes that nobody reads
) = _SCRATCH = range(POLICING_STATE.stop, POLICING_STATE.stop + 18 * LANES, LANES)

LENGTH = _SCRATCH.stop  # of the run: a constant that comes from the settings
FIRST_FREE = LENGTH + LANES
