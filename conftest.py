"""Settings for the tests."""

import gc
import os
from pathlib import Path

import jax
import matplotlib
import pytest

from jaxrel.numerics._host._lazy import forget_programs, unoptimised_flags

# Unoptimised machine code compiles in a third of the time. XLA's own rewriting of the arithmetic stays on, and the
# acceptance scripts run as users run. JAXREL_TEST_OPTIMISED=1 runs everything so.
_USERS_FLAGS = os.environ.setdefault("JAXREL_TEST_USERS_FLAGS", os.environ.get("XLA_FLAGS", ""))
if not os.environ.get("JAXREL_TEST_OPTIMISED"):
    # The workers already fill the cores, so splitting a program to compile it in parallel only adds work.
    _flags = f"{unoptimised_flags()} --xla_cpu_parallel_codegen_split_count=1 {_USERS_FLAGS}"
    os.environ["XLA_FLAGS"] = " ".join(dict.fromkeys(_flags.split()))
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the workers and their children share a GPU
jax.config.update("jax_enable_x64", True)
# Compiling is most of the tests' time. Modules, workers, child processes and later runs share what is compiled.
_CACHE = {
    "jax_compilation_cache_dir": os.environ.get("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent / ".jax_cache")),
    "jax_persistent_cache_min_compile_time_secs": 0,
}
for _name, _value in _CACHE.items():
    jax.config.update(_name, _value)
    os.environ[_name.upper()] = str(_value)
matplotlib.use("Agg")
_CORE = ("numerics", "distributions", "data", "inference", "markov")
# Tracing makes millions of short-lived objects. With the default thresholds, collecting them takes a tenth of the time.
gc.set_threshold(200_000, 50, 1000)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Thousands of live executables exhaust the memory maps of a process."""
    yield
    forget_programs()


@pytest.fixture(autouse=True)
def _strict_ranks(request):
    """The quick tests of the numerical core run under JAX's check of rank promotion."""
    before = jax.numpy_rank_promotion.value
    if request.path.parent.name in _CORE and not request.node.get_closest_marker("slow"):
        jax.config.update("jax_numpy_rank_promotion", "raise")
    yield
    jax.config.update("jax_numpy_rank_promotion", before)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cpu") and jax.default_backend() != "cpu":
        pytest.skip("this is about what jaxrel does on a CPU")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and acceptance scripts that may lie beside the checkout."""
    folder = Path(__file__).parent.parent / "shared"
    if not (folder / "checks").is_dir():
        pytest.skip("the reference cases in ../shared are not part of the repository and are absent here")
    return folder


@pytest.fixture
def compilations():
    """The names of the programs that are compiled, or loaded from the cache, during the test."""
    names = []

    def listen(event, seconds, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def optimised(monkeypatch):
    """Child processes compile as they do for users."""
    monkeypatch.setenv("XLA_FLAGS", _USERS_FLAGS)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker ends with one.

    The tests of any other file share compiled code, and so stay with one worker.
    """
    longest = ("test_papers.py", "test_acceptance.py", "test_docs.py")
    items.sort(key=lambda item: item.path.name not in longest)
    for item in items:
        if item.path.name not in longest:
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))
