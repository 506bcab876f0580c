import os
import signal

import pytest
from hypothesis import HealthCheck, settings

# Seeded and quick. CGFAST_EXAMPLES=100000 makes a thorough run.
settings.register_profile(
    "cgfast",
    max_examples=int(os.environ.get("CGFAST_EXAMPLES", 300)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("cgfast")


@pytest.fixture
def ctrl_c():
    """A background job inherits SIGINT as ignored, and Python then installs no handler."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
