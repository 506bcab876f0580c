import os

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
