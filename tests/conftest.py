import os

from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# In the kernel that the tests load, an index out of bounds ends the process. Workers inherit this.
os.environ.setdefault("HYBRID_CHECK_BOUNDS", "1")

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", deadline=None, max_examples=20_000, suppress_health_check=list(HealthCheck))
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--models", help="the random models to try: a number, or FIRST:END")
    parser.addoption("--scale", type=int, default=1, help="multiplies the samples of the random models")
