"""Numbers from the rest of the package that are compiled into the kernel. A change of one rebuilds it."""

from hybrid import limits
from hybrid.model.expressions.table import CLOSE
from hybrid.model.flat import NEARLY_WHOLE

LARGEST_COUNT = float(limits.COUNT.most)
MOST_AT_INSTANT = limits.INSTANT.most
MOST_ENTRIES = limits.CALENDAR.most
MOST_SINGLE_DRAWS = float(limits.SINGLE_DRAWS.most)

ALL = (CLOSE, NEARLY_WHOLE, LARGEST_COUNT, MOST_AT_INSTANT, MOST_ENTRIES, MOST_SINGLE_DRAWS)
# A route is rare where it takes less than this share of those who are offered to it.
RARE_ROUTE = 0.1
