"""The program: a model as the kernel reads it. Runs and threads share one, and none writes to it.

Its records name a register by its offset, and a tape by its first instruction. A tape is a list of
instructions, and a formula is a tape that has a value. `first_x` and `end_x` mark a stretch of the
program's array of x.
"""

from hybrid.kernel.layout.records import Array, ReadOnly

NONE = -1  # in place of an index, a tape or a formula

# What a stock may hold.
WHOLE, NONNEGATIVE, SIGNED = range(3)
# When a station's servers, capacity and mean stay are read again.
AFTER_EVENTS, EACH_STAGE, AT_EACH_CHANGE = range(3)


class Instruction(ReadOnly):
    op: int
    out: int
    a: int
    b: int
    c: int


class Points(ReadOnly):
    """A table. Its x, its y and its running area stand one after another in `Program.numbers`."""

    first: int
    size: int
    linear: int
    period: float


class Stock(ReadOnly):
    content: int
    initial: int
    held: int  # a register that is 1 while SimPy holds its entities as individuals
    kind: int
    station: int


class Flow(ReadOnly):
    rate: int
    earlier: int  # what a scheme keeps of the rates of earlier stages
    fired: int  # in the present stage
    count: int
    held: int  # a register that is 1 while it touches a stock that SimPy holds
    first_move: int
    end_move: int
    stochastic: int
    lowest: float  # the least rate that is sound
    source: int  # the flow whose uniform numbers it uses
    sign: float  # -1 for a mirror
    by_lane: int  # it draws amounts or disturbs a station, so rows cannot carry it out
    one_by_one: float  # up to so many firings are carried out singly
    node: int
    stream: int
    true_rate: int  # a formula, where `rate` is only a bound


class Move(ReadOnly):
    """What a firing does to one stock."""

    stock: int
    target: int  # the register that a row of firings changes
    change: int
    takes: int  # formulas, for a flow that goes by lane
    gives: int
    taken: int  # their values
    given: int
    node: int


class Guard(ReadOnly):
    """A stock that cannot go below 0, and the flows that touch it."""

    stock: int
    content: int
    first_use: int
    end_drawn: int  # the stochastic flows that can lower it come first
    end_use: int
    reserves: int  # some flow needs more than it uses up
    continuous: int  # deterministic flows touch it
    station: int  # so what flows in is not there before the stage ends


class Use(ReadOnly):
    """What one flow needs of a guarded stock, and how it changes it."""

    fired: int
    need: int
    change: int
    stochastic: int


class Route(ReadOnly):
    target: int
    chance: int  # a formula
    chosen: int  # a register: how many take it, of those who are being routed
    # A register, or NONE. While the route is rare, each who is offered to it uses up some of this hazard, and
    # the one who exhausts it takes the route. So a step can tell that nobody will. It is 0 until it is drawn.
    countdown: int


class Edge(ReadOnly):
    """A part of a station's key at which the key can jump, as it does at a comparison."""

    value: int  # formulas
    room: int  # how much the value may change before that matters


class Station(ReadOnly):
    stock: int
    # Registers.
    held: int  # its stock's
    content: int
    waiting: int
    busy: int
    entered: int
    served: int
    abandoned: int
    turned_away: int
    content_area: int
    waiting_area: int
    busy_area: int
    content_peak: int
    waiting_peak: int
    summed_until: int  # the time up to which the areas are summed
    due: int  # when something is next due
    incoming: int  # entities that arrive at random moments of the present stage
    stored: int  # entities in service that are in the phases or the delay line, not on the calendar
    leaving: int  # scratch: how many of those inside are expected to leave within a step, at most,
    endings: int  # and at how many moments
    nearness: int  # scratch: 1 over the number who must leave before a tagged one who waits can, or 0
    # The integral of its servers is `servers_area`, plus `servers_now` times the time since `SINCE`.
    servers_now: int
    servers_area: int
    # Formulas, or NONE.
    servers: int
    capacity: int
    stay: int
    first_stay: int
    mean: int  # of an exponential stay
    true_mean: int  # where `mean` is only a bound
    patience: int
    mean_patience: int  # where patience has no memory
    # Facts.
    fixed_stay: int
    fixed_patience: int
    patience_shares: int  # a fluid waits in so many equal parts, each with a patience of its own
    redrawn_stay: int  # a negative draw is drawn again
    redrawn_patience: int
    first_route: int
    end_route: int
    overflow: int
    abandon: int
    dynamic: int  # when its servers, capacity and mean are read again
    starts_on_arrival: int  # one who finds a free server and no line need not wait for the end of the round
    # A crowd does this one by one, since a key reads what each of them changes.
    enters_singly: int
    starts_singly: int
    routes_singly: int
    phases: int  # of a phase-type stay
    phase_tape: int
    phase_law: int  # the start chances and the rates, in registers side by side
    first_shape: int  # in `Program.indices`: the registers of the parameters that shape its stay
    end_shape: int
    stream: int  # the first of three: service, routes and the rest
    end_group: int  # stations that feed one another stand together, after all that feed them
    cyclic: int
    # Groups are joined, and stand together, where a key in one reads what another changes.
    end_joined: int
    joined: int  # some key does, if only within one group
    first_edge: int  # of those keys
    end_edge: int
    first_read: int  # in `Program.indices`: the registers that the edges read and stations change
    end_read: int
    reach: int  # a register that edges read: how far a count might move in this stage


class Event(ReadOnly):
    first_time: int  # in `Program.indices`: formulas for `at`
    end_time: int
    every: int
    when: int
    delay: int
    redrawn_every: int
    redrawn_delay: int
    memoryless_every: int  # exponential, with a mean that stays the same
    memoryless_delay: int
    once: int
    frozen: int
    may_stick: int  # it is seen at ticks alone, and its action is there to make its condition false again
    first_action: int
    first_transfer: int
    end_action: int
    stream: int
    # Registers.
    count: int
    was_true: int
    pending: int
    triggered: int
    triggered_at: int
    anchor: int
    period: int
    periods: int


class Action(ReadOnly):
    """An assignment to `register`, which is the stock `target` or a parameter; or a transfer."""

    formula: int
    value: int
    register: int
    source: int
    target: int


class Node(ReadOnly):
    """A stock, count, variable or rate, in the graph of what depends on what."""

    tape: int
    register: int
    flow: int
    first_reader: int  # in `Program.indices`
    end_reader: int


class WatchedFlow(ReadOnly):
    """A flow that can bring a threshold nearer."""

    rate: int
    earlier: int
    fired: int
    aside: int  # its rate while it is followed singly, and otherwise negative
    random: int


class WatchedStation(ReadOnly):
    station: int
    aside: int  # its `leaving` while it is followed singly, and otherwise negative


class Fluid(ReadOnly):
    """A stock whose error is estimated."""

    content: int
    first_term: int
    end_term: int


class Term(ReadOnly):
    """What one deterministic flow does to a fluid."""

    rate: int
    earlier: int
    change: int


class Policing(ReadOnly):
    """What a step needs in order to shorten itself: near a threshold, or where its error is large."""

    is_on: int  # if not, the model is looked at only when a whole step has been taken
    # Formulas that are above 0 where a threshold may turn within `SPAN`, or NONE. The first is the cheaper.
    quick_look: int
    close_look: int
    has_slight_gates: int  # some gate may switch inside a brief step
    timed: int  # they read the time
    random: int  # something that they read can be followed singly,
    only_random: int  # and all of it can
    flows: Array[WatchedFlow]
    stations: Array[WatchedStation]
    fluids: Array[Fluid]
    terms: Array[Term]
    fluid_flows: Array[int]  # the flows of those terms, each once
    # On hybrid: a tape that notes the thresholds which SimPy heeds, and a formula that is above 0 once one of
    # them differs from its note; or NONE.
    note_heeded: int
    heeded_turned: int
    # On hybrid: the tapes of `lowering.traces`, or NONE.
    open_traces: int
    trace_totals: int
    trace_extremes: int
    has_visitors: int  # stations may hold tagged entities


class Program(ReadOnly):
    code: Array[Instruction]
    numbers: Array[float]
    indices: Array[int]
    tables: Array[Points]
    stocks: Array[Stock]
    flows: Array[Flow]
    moves: Array[Move]
    guards: Array[Guard]
    uses: Array[Use]
    stations: Array[Station]
    routes: Array[Route]
    edges: Array[Edge]
    events: Array[Event]
    actions: Array[Action]
    first_times: Array[int]  # for each watch: a formula that is not 0 where its condition is NaN, or NONE
    nodes: Array[Node]
    policing: Policing
    # Registers.
    state_registers: Array[int]  # all that are part of a replication's state
    parameters: Array[int]
    swept: Array[int]
    recorded: Array[int]
    outcomes: Array[int]
    stride: int  # from one register to the next: LANES, or 1 where no rows are used
    first_count: int  # those from here to `end_counts` are moved by flows alone
    end_counts: int
    positions: int  # counts the numbers taken from stream 0; the other streams follow
    # Tapes and formulas.
    start_tape: int
    open_tape: int  # starts the watches
    restart_tape: int  # zeroes the counts
    rates_tape: int
    mean_rates_tape: int
    totals_tape: int
    extremes_tape: int  # ssa: keeps the peaks and troughs of what drifts with time
    observe: int  # keeps the watches, and is not 0 when a trigger or `stop` needs a look
    record_tape: int
    outcomes_tape: int
    stop: int
    slack: int  # on a window of time: how far bounds lie above their rates,
    unsure: int  # and whether a condition might turn, or a statistic be missed
    # Facts.
    exact: int  # it is for ssa
    means: int  # each draw is replaced by its mean, as on css
    guard_stream: int
    station_nodes: int  # so many nodes, at the front, can be changed by stations
    smooth_totals: int  # an integrand changes with time between events
    eager_windows: int  # a window must be looked at again after each event
    window_stretch: int  # a window may be so many times `Settings.longest_window`
    dynamic: int  # some station is
    by_lane: int  # some flow goes by lane
    real_guards: int  # deterministic flows touch a stock that cannot go below 0
    whole_moves: int  # flows move only whole counts, whose sums do not depend on their order
    random_flows: int
    step_work: int
