"""Hold samples against theory, in standard errors."""

import math
import tomllib

import numpy as np

from hybrid.model.declared.model import model_of

STANDARD_ERRORS = 4.5


def model_from(text):
    return model_of(tomllib.loads(text))


def assert_law(values, mean, sd=None, bias=0.0):
    """The sample's mean and sd lie within 4.5 standard errors, plus the share `bias`, of these."""
    values = np.asarray(values, float)
    root, spread = math.sqrt(len(values)), values.std(ddof=1)
    allowed = STANDARD_ERRORS * spread / root + bias * abs(mean)
    assert abs(values.mean() - mean) <= allowed, f"mean {values.mean():.6g}, not {mean:.6g} ± {allowed:.2g}"
    if sd is not None:
        error = np.std((values - values.mean()) ** 2) / (2 * spread * root) if spread else 0.0
        allowed = STANDARD_ERRORS * error + bias * sd
        assert abs(spread - sd) <= allowed, f"sd {spread:.6g}, not {sd:.6g} ± {allowed:.2g}"
