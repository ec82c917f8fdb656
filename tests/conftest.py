import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Hypothesis also draws the numbers that it finds in our imported modules. With those, a seeded
# test's examples would depend on which tests ran before it.
providers._get_local_constants = providers.Constants

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell starts a background job with SIGINT ignored, and its children would inherit that. A
# handler is not inherited, so with this one every process of the tests hears Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def tsplib_folder():
    """The real TSPLIB files, which the project may not hold."""
    folder = os.environ.get("ROBUSTBENCH_TSPLIB")
    if folder and (Path(folder) / "gr17.tsp").is_file():
        return Path(folder).resolve()
    reason = "set ROBUSTBENCH_TSPLIB to a folder with the TSPLIB files"
    if os.environ.get("ROBUSTBENCH_REQUIRE_TSPLIB"):
        pytest.fail(reason)
    pytest.skip(reason)
