"""The machine, which every compiled function is given: a program and settings, a batch, and scratch space."""

from hybrid.kernel.layout.program import Program
from hybrid.kernel.layout.records import Array, Heap, Item, Pointer, ReadOnly, Record, Vector
from hybrid.kernel.layout.state import Cohort, State

EULER, MIDPOINT, RK4, TRAPEZOIDAL = range(4)
# How the stays of a cohort begin: spread over a slot, at its start, or part-way through at a steady start.
SPREAD, ALIGNED, RESIDUAL = range(3)
# What the kernel tells SimPy after each call, on hybrid: a fault, or else the sum of what needs attention.
TROUBLE = -1
ABOUT_TO_JUMP = -2  # instead of either: an advance has stopped just before its end, and must be finished
LOOK_SOONER = -3  # or: there is no news, but the scout has found something before its horizon
DEPARTED = 1  # `Batch.departures` lists somebody
ENDING = 2  # something ends at this instant
STARTING = 4  # somebody may be able to start
GIVING_UP = 8  # times one more than the number of the first stock at which patience ends


class Settings(ReadOnly):
    """What a job adds to its model."""

    breaks: Array[float]  # the cuts that are known before the run, and then infinity
    times: Array[float]  # to record at, and then infinity
    scheme: int
    antithetic: int
    start: float
    origin: float  # the size of time near the start, for telling instants apart
    until: float
    warm: float  # when the warm-up ends
    dt: float
    dt_error: float  # what `dt` lacks of the decimal number that it stands for
    slot_width: float  # of a delay line
    longest_window: float
    # For the error of the fluids in one step: what puts it under control, and what it may be then; or 0.
    too_large: float
    tolerance: float
    most_shortened: float  # steps in a replication, or windows on ssa
    can_rest: int  # where no flow runs and no station is occupied, nothing happens before the next cut


class Departure(Item):
    time: float
    count: float
    station: int
    target: int
    tag: int


class Batch(Record):
    """The replications that the machine runs, and what comes of them. Each has a slot, counted from 0."""

    replications: Array[int]
    swept: Array[float]
    keys: Array[int]  # Philox's, two for each round
    # One for each slot if the batch pauses. Otherwise one for each lane, which its replications take in turn.
    states: Array[State]
    pauses: int
    pause_at: float  # infinite to run to the end
    next_slot: int  # the first that has not had a lane on the way there
    outcomes: Array[float]
    series: Array[float]
    steps: int
    shortened: int  # those of the steps that ended before their tick or cut
    careful: int  # those that took more work to plan, shortened or not
    guard_counts: Array[int]  # for each stock; and then for each event, how often it was left stuck
    departures: Vector[Departure]  # hybrid: those that SimPy has not yet been told of


class SlotChances(Record):
    """The chance that a stay ends in each slot of a delay line, kept until the stay's law changes."""

    sums: Array[float]  # running sums from 0, which Python works out and owns
    beginning: int  # SPREAD, ALIGNED or RESIDUAL
    shape: Vector[float]  # the values of the stay's parameters


class EarlyStop(Item):
    """One of the scout's steps that turned out to be unsafe, and ended before its planned end."""

    step: float  # its `CUTS`
    time: float


class Scratch(Record):
    """Room to work in, and caches. No result depends on what is left here when a replication pauses."""

    counts: Array[float]  # the registers that flows move, while a scheme looks ahead
    pool: Array[float]  # the guard's: a number for each flow
    words: Array[float]  # a step's random numbers, as rows of singles
    first_word: int
    words_ahead: int  # `words` holds those of the next tick too, unless a step is cut
    near: int  # the lanes that are near a threshold in this step,
    singly: int  # those of them in which something is followed singly,
    wholly: int  # those in which all is that can bring a threshold nearer,
    brief: int  # those in which a slight crossing of a gate may be left inside the step,
    blurred: int  # and those in which any gate may switch inside it
    firing: int  # hybrid: the lanes in which a flow that is followed singly is about to fire
    scouted_to: float  # hybrid: the horizon, if the last scout came to it and found nothing
    early_stops: Vector[EarlyStop]  # of that scout, in order
    stirred: int  # the lanes whose stations had something to do in the last stage
    inside_stage: int  # stations are being followed between the two ends of a stage
    slot_chances: Vector[SlotChances]  # for each station in each lane
    phase_shares: Vector[float]
    moving: Vector[Cohort]  # the entities of each phase, while they move on
    blocks: Array[float]  # ssa: a row each of hazards, picks, second hazards and second picks
    ahead: Array[float]  # ssa: the same numbers in the order of one lane's firings
    wary: int  # ssa: so many chances to guess firings are passed over
    tree: Array[float]  # ssa: sums of rates, with the rates themselves in its second half
    marked: Array[int]  # ssa: 1 for each node in `stale`
    stale: Heap[int]


class FaultDetails(Record):
    index: int
    value: float
    lane: int
    time: float


class Machine(Record):
    program: Program
    settings: Settings
    batch: Batch
    scratch: Scratch
    values: Array[float]  # the rows of all registers
    running: int  # a bit for each lane that holds a replication
    lane: int  # the present lane, which code that does not work on rows acts on,
    own: Array[float]  # its registers,
    state: Pointer[State]  # the rest of its state,
    stream: int  # and the stream that its next draw comes from
    budget: int  # work left before Python gets a turn
    python: int  # the address of a function that takes a request: NONE to look in, else for `SlotChances`
    fault: int  # why the machine has stopped, or 0
    fault_details: FaultDetails
