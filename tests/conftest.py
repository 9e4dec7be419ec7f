from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pyomo_qcqp_penalty.base.runtime import compiler, kernels

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=10,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="the folder of benchmark instances, for the slow tests")


@pytest.fixture
def data(request):
    folder = request.config.getoption("--data")
    if folder is None:
        pytest.skip("needs --data")
    return folder


@pytest.fixture(autouse=True)
def kernels_get_their_annotated_types(monkeypatch):
    """Fails a test in which a kernel is compiled for other types, since `psdp compile` would miss those."""
    missed, compiled = [], compiler.compiled

    def watched(function, fastmath, arguments=()):
        if arguments and function.__module__.startswith("pyomo_qcqp_penalty"):
            missed.append(function.__name__)
        return compiled(function, fastmath, arguments)

    monkeypatch.setattr(compiler, "compiled", watched)
    monkeypatch.setattr(kernels._beside, "_has_tried", True)  # so that no log depends on the state of the cache
    yield
    assert not missed
