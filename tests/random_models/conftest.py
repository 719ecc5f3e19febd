from random_models.bases import BASES
from random_models.features import random_model

# A model without chance costs one run on each engine, so many more of those are tried.
QUICK = [k for k in range(8 * len(BASES)) if k < len(BASES) or "chance" not in random_model(k).traits]


def pytest_generate_tests(metafunc):
    if "number" in metafunc.fixturenames:
        first, _, end = (metafunc.config.getoption("models") or "").partition(":")
        metafunc.parametrize("number", range(int(first), int(end or int(first) + 1)) if first else QUICK)
