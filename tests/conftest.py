import gc
import logging
import os

import pytest
from hypothesis import HealthCheck, settings

# The default of 1,000 entries is too few for one derivation. sympy reads this on import.
os.environ.setdefault("SYMPY_CACHE_SIZE", "50000")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=500)
settings.load_profile("seeded")


@pytest.fixture
def dask_executor(tmp_path):
    """A real cluster on this machine."""
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    settings = {"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    # The scheduler serves its health routes even with no dashboard, so they get a loopback port.
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor()


def pytest_itemcollected(item):
    """The files in release/ are never edited, so their slow tests are marked from here."""
    if item.path.parent.name == "release" and "numbers" in item.name:
        item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Keep the garbage collector from walking the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


def pytest_make_parametrize_id(val, argname):
    """Files can hold the time of writing, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) else None
