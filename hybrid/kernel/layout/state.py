"""The state of one replication: all that its future depends on, beside the program and the settings.

`compiled.core.ownership` copies, clears and frees a state by going through these fields, so a new field
needs no further code. It must be a number, a vector or a record of those: a state borrows no memory.

A tag other than 0 marks one entity that SimPy follows through a lumped station.
"""

from math import inf

from hybrid.kernel.layout.records import Heap, Item, Record, Vector


class Arrival(Item):
    time: float
    count: float
    turn: float  # among those who move at that instant, as in `Leaver`


class ServiceEnd(Item):
    time: float
    count: float
    tag: int
    serial: int  # rises in the order in which services start


class Waiter(Item):
    deadline: float
    count: float
    tag: int


class Deadline(Item):
    time: float
    place: int  # in the line, counting those who have been dropped from it


class Cohort(Item):
    count: float


class Line(Record):
    """The rear of those who wait, from the first with a tag or a deadline on. The rest are only counted."""

    waiters: Vector[Waiter]
    front: int  # the first who still waits
    dropped: int  # places before the first of `waiters`
    listed: float  # entities among `waiters`
    deadlines: Heap[Deadline]


class DelayLine(Record):
    """A crowd in service, by the slot of time in which each stay ends."""

    slots: Vector[Cohort]
    front: int  # the first slot that has not ended
    dropped: int  # slots before the first of `slots`


class Phases(Record):
    """A crowd in service, by the phase that each phase-type stay has reached."""

    cohorts: Vector[Cohort]
    chances: Vector[float]  # of being in each phase after `span`: a row for each phase, and one for arrivals
    span: float


class CountedState(Record):
    """The entities of a counted station. How many wait and how many are busy stands in registers."""

    calendar: Heap[ServiceEnd]
    booked: int  # how many ends have been put on the calendar
    patience_ends: int  # some patience ends at this instant, and has been given its turn
    line: Line
    delay_line: DelayLine
    phases: Phases
    pace: float  # the whole rate of the services and patiences that have no memory
    memoryless_at: float = inf  # when the next of them ends
    visitors_rate: float  # the rate of service that the ends of tagged stays without memory were drawn at
    released_until: float = -inf  # the stays of its crowd that end before this stand on the calendar
    stroke: int  # how this stage advances the station in bulk, or 0


class StationState(Record):
    """What every kind of station has, and then a record for each kind."""

    inbox: Heap[Arrival]  # arrivals at known times
    scattered: float  # arrivals that are still to come at random moments of this stage
    scattered_at: float = inf  # the next of them
    ends_at: float = inf  # when a service or a patience next ends
    tags: int  # tagged entities inside
    unsettled: int  # it stands in `Tie.unsettled`
    # Its keys, as they were last read.
    has_keys: int
    servers: float
    capacity: float
    service_rate: float
    quitting_rate: float
    counted: CountedState


class Due(Item):
    time: float
    station: int


# In place of a leaver's target: it is for `then` to say; or this is the turn of a station's patience to end.
ROUTED, IMPATIENT = -2, -3
# The turns of those who give up begin here, after all rounds of services.
LATE = float(1 << 30)


class Leaver(Item):
    """Entities that have left a station at this instant, and have yet to go on."""

    # The lowest goes first. Its whole part is the round times the number of stocks, or else `LATE`, plus the
    # number of the station's stock. Its fraction is the order within the station.
    turn: float
    count: float
    station: int
    target: int
    tag: int


class Tie(Record):
    """What is left to do at the stations at this instant. `stations.rounds` says in which order."""

    leavers: Heap[Leaver]
    unsettled: Heap[int]  # the stocks of stations at which somebody may be able to start
    instant: float = -inf
    round: int
    turn: float  # of the leaver who is going on
    lagging: int  # so many stations, the last in the program, have not yet been taken up to this instant
    loops: int  # moves in the later rounds, out of stations that can be entered again
    crowd: float  # the most who were about to move, in those rounds


# Why an event stands on the agenda: a time in `at`, the end of a period of `every`, or the end of its delay.
LISTED, PERIODIC, DELAYED = range(3)


class Appointment(Item):
    time: float
    event: int
    reason: int
    frozen_at: int  # where its actions' values begin in `Agenda.frozen`, or NONE


class Turn(Item):
    """An appointment that is due at this instant."""

    rank: float
    event: int
    reason: int
    frozen_at: int


class Agenda(Record):
    appointments: Heap[Appointment]
    turns: Heap[Turn]
    frozen: Vector[float]  # values that were worked out at the trigger, for actions that are delayed
    frozen_events: int  # the appointments that still need those


class ExactState(Record):
    """What ssa carries from one move to the next, when it runs in a single lane."""

    hazard: float = -1.0  # what is left of the hazard until the next firing; negative before it is drawn
    window_end: float
    window_start: float = -inf
    window_width: float = inf
    narrow_windows: int  # in a row
    outlasted: int  # the windows that have run to their full width
    misses: int  # candidate firings that were thinned away in this window


# A replication is NEW until it first pauses. One that is COPIED has yet to draw its memoryless clocks anew.
NEW, PAUSED, COPIED, ENDED = range(4)


class State(Record):
    # The values of `Program.state_registers` while it is paused. While it runs they stand in its lane's
    # rows. The time, the counts and its places in the random streams are among them.
    registers: Vector[float]
    progress: int
    paused_at: float  # its own time may be earlier, if nothing has happened since
    stations: Vector[StationState]
    due: Vector[Due]  # `stations.due_times` keeps it
    tie: Tie
    agenda: Agenda
    exact: ExactState
    next_break: int  # in `Settings.breaks`
    warming: int
