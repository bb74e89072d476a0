import os
import signal

import pytest

from pyomo_piqp._internal.runtime import subprocesses
from pyomo_piqp._internal.solve import method_list, rounds
from pyomo_piqp._internal.solvers import highs_mip, highs_process
from pyomo_piqp._internal.tree import sdp_engine

# A shell's background job ignores Ctrl-C, and the tests that send one would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure():
    """Give each worker one BLAS thread. More would spin on the cores that the others need."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def set_ellipsoid_work(monkeypatch):
    """Return a function that says how many rounds of work the SDP tree gives to an ellipsoid."""
    return lambda work: monkeypatch.setattr(sdp_engine.SdpTuning, "ellipsoid_rounds", work)


@pytest.fixture
def deep_trees(set_ellipsoid_work):
    """Make the SDP tree branch on small problems, whose root its ellipsoid would close."""
    set_ellipsoid_work(0.003)


@pytest.fixture
def short_rounds(monkeypatch):
    """Make a small proof take several rounds."""
    monkeypatch.setattr(rounds.RoundTuning, "first_round", 1e5)


@pytest.fixture
def add_methods(monkeypatch):
    """Return a function that adds methods to the list, for one test."""
    return lambda *kinds: monkeypatch.setattr(
        method_list, "METHODS", [*method_list.METHODS, *kinds]
    )


@pytest.fixture
def set_highs_moment(monkeypatch):
    """Return a function that says for how many seconds HiGHS runs in this process."""
    highs_process.stop_idle_processes()  # one of which would get the run at once
    return lambda seconds: monkeypatch.setattr(highs_mip, "MOMENT", seconds)


@pytest.fixture
def replace_second_python(monkeypatch, tmp_path):
    """Return a function that has each second process run some code instead of its job."""

    def replace(code):
        script = tmp_path / "second_python.py"
        script.write_text(code)
        monkeypatch.setattr(subprocesses, "SCRIPT", script)

    return replace
