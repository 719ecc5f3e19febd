"""The layout of Philox's counter, which says what each random number is for.

Philox turns a key and a counter of four 32-bit words into a block of four random words. No two purposes
share a counter, so a number depends on nothing but its purpose: not on the lane, the batch or the thread.
The third word holds a use in its top four bits, and an index below them.

use               word 0      word 1      index                             word 3
FOR_STEPS         tick        cuts        a block of the step's draws       replication
FOR_LOW_BITS      tick        cuts        the same, for their last digits   replication
FOR_SINGLES       tick        cuts        0                                 replication
FOR_DRAWS         position, low and high  the stream                        replication
FOR_FIRINGS       block, low and high     0 for all flows, or 1 + a flow    replication
FOR_OBSERVATIONS  data row    serial      the observation                   replication
FOR_KEYS          generation  0           0                                 0

Nothing draws yet for observations, or from a stream for each flow: their room is kept so that no other
number has to move when they do. A serial counts the numbers that are taken for one row.

The key is the seed. A generation counts how often a batch has been resampled, and each after the first has
a key of its own: the first two words of its block under the seed. So a copy repeats no number of its past.
"""

_INDEX_BITS = 28
FOR_STEPS, FOR_SINGLES, FOR_OBSERVATIONS, FOR_KEYS, FOR_LOW_BITS, FOR_DRAWS, FOR_FIRINGS = (
    use << _INDEX_BITS for use in (0, 1, 2, 3, 4, 8, 12)
)
WORD = 0xFFFFFFFF
