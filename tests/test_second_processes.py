"""Our second processes start wherever Python is installed, and never harm or outlive the user's."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from oracles import as_model, knapsack, python, satisfied

from pyomo_piqp import solve_exact
from pyomo_piqp._internal.runtime import subprocesses
from pyomo_piqp._internal.solvers import highs_mip, highs_process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these tests read /proc")

PATIENCE = 60  # seconds. Only a test that fails waits so long
LONG_RUN_OF_HIGHS = """
import os, sys, time
sys.path.insert(0, "tests")
from oracles import as_model, knapsack
import pyomo_piqp
from pyomo_piqp._internal.solvers.highs_process import HighsProcess
ask = HighsProcess.ask

def announced(second, *arguments):
    ask(second, *arguments)
    fork = os.fork()  # it holds the pipes of HiGHS's process open
    if fork == 0:
        time.sleep(60)
        os._exit(0)
    print(second.process.pid, fork, flush=True)

HighsProcess.ask = announced
pyomo_piqp.solve_exact(as_model(knapsack(0, 120, rows=8)), effort=0.01, without="tree")
"""
SOLVES_AROUND_A_FORK = """
import os, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.insert(0, "tests")
from oracles import as_model, knapsack
import pyomo_piqp
from pyomo_piqp._internal.solvers import highs_mip, highs_process
highs_mip.MOMENT = 1e-3

def solve():
    model = as_model(knapsack(1, 30, rows=3, density=0.2))
    pyomo_piqp.solve_exact(model, bound="fast", without="tree")
    [idle] = highs_process._idle
    print(idle.process.pid, flush=True)

solve()
if (fork := os.fork()) == 0:
    solve()
    os._exit(0)
os.waitpid(fork, 0)
solve()
time.sleep(60)
"""
ENDLESS_COMPILATION = """
import time
from pyomo_piqp._internal.runtime import compile_aside
from slow import never
compile_aside.core_count = lambda: 2
compiling = compile_aside.start_compiling([never])
print(compiling._process.pid, flush=True)
time.sleep(60)
"""
SLOW_KERNEL = """
import sys
from pyomo_piqp._internal.runtime import translation
from pyomo_piqp._internal.runtime.compiler import kernel

@kernel
def never(value: int) -> int:
    return value

def endless(function):
    open(__file__ + ".busy", "w").close()
    while True:
        pass

translation.compiled = endless
"""


def is_running(pid):
    try:
        state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return False
    return state != "Z"


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def ends_with(parent, child, ending):
    """Send the parent a signal, and return whether its running child ends too."""
    try:
        assert is_running(child)
        parent.send_signal(ending)
        parent.wait()
        return eventually(lambda: not is_running(child))
    finally:
        parent.kill()
        if is_running(child):
            os.kill(child, signal.SIGKILL)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_highs_ends_with_a_program_that_has_forked(ending, pytestconfig):
    command = [sys.executable, "-c", LONG_RUN_OF_HIGHS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as parent:
        highs, fork = map(int, parent.stdout.readline().split())
        try:
            assert ends_with(parent, highs, ending)
            assert is_running(fork)
        finally:
            os.kill(fork, signal.SIGKILL)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_compiling_process_ends_with_the_program(ending, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_KERNEL)
    command = [sys.executable, "-c", ENDLESS_COMPILATION]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as parent:
        compiler = int(parent.stdout.readline())
        is_busy = eventually((tmp_path / "slow.py.busy").exists)
        assert ends_with(parent, compiler, ending) and is_busy


def test_ending_highs_while_we_write_to_it_raises_no_sigpipe():
    script = (
        "import signal, numpy as np, scipy.sparse\n"
        "from pyomo_piqp._internal.solvers import highs_process, mip\n"
        "signal.signal(signal.SIGPIPE, signal.SIG_DFL)\n"
        "ones = np.ones(100_000)  # more than a pipe holds\n"
        "rows = scipy.sparse.csr_array(ones[None])\n"
        "model = mip.Mip(ones, rows, ones[:1], ones[:1], 0 * ones, ones, len(ones))\n"
        "second = highs_process.HighsProcess()\n"
        "second.is_silent.wait()\n"
        "second.process.send_signal(signal.SIGSTOP)\n"
        "second.ask(model, {}, print)\n"
        "second.stop()\n"
        "print(second.is_busy, signal.pthread_sigmask(signal.SIG_BLOCK, []))"
    )
    assert python("-c", script).stdout.split() == ["True", "set()"]


@pytest.fixture
def for_a_second_process(set_highs_moment):
    """Return a model for HiGHS, which gets no time in this process."""
    set_highs_moment(1e-3)
    return as_model(knapsack(1, 30, rows=3, density=0.2))


def test_a_note_names_the_signal_that_ended_highs(for_a_second_process, replace_second_python):
    replace_second_python("import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    weak_bounds = ["sdp tree", "cut", "planes", "fixing"]  # the LP tree needs many rounds instead
    solution = solve_exact(for_a_second_process, effort=0.01, bound="fast", without=weak_bounds)
    notes = " ".join(solution.notes)
    assert "signal 9" in notes and "memory" in notes and "tolerance" not in notes
    assert solution.status == "optimal" and satisfied(for_a_second_process)


def test_a_note_says_when_highs_has_to_run_in_the_users_process(for_a_second_process, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    solution = solve_exact(for_a_second_process, effort=0.01, bound="fast", without="tree")
    assert solution.status == "optimal" and highs_mip.NO_SECOND_PROCESS in solution.notes


def by_highs(model):
    """Return the optimum that HiGHS finds in a second process, and the ids of the idle ones."""
    solution = solve_exact(model, effort=0.01, bound="fast", without="tree")
    assert solution.status == "optimal" and "word of HiGHS" in solution.summary()
    return solution.objective, [each.process.pid for each in highs_process._idle]


def test_one_process_serves_solve_after_solve_and_is_replaced_if_it_dies(for_a_second_process):
    best, [first] = by_highs(for_a_second_process)
    assert by_highs(for_a_second_process) == (best, [first])
    os.kill(first, signal.SIGKILL)
    assert eventually(lambda: highs_process._idle[0].process.poll() is not None)
    again, [second] = by_highs(for_a_second_process)
    assert again == best and second != first


def test_a_process_that_is_stopped_in_a_run_is_not_kept(for_a_second_process):
    _, [kept] = by_highs(for_a_second_process)
    hard = as_model(knapsack(0, 120, rows=8))
    solution = solve_exact(
        hard, effort=0.01, without="tree", callback=lambda now: not highs_process._idle
    )
    assert solution.stop_reason == "callback"
    assert not highs_process._idle and not is_running(kept)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_idle_process_is_not_shared_with_a_fork_and_ends_with_the_program(ending, pytestconfig):
    command = [sys.executable, "-c", SOLVES_AROUND_A_FORK]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, **pipes) as parent:
        before, in_fork, after = (int(parent.stdout.readline()) for _ in range(3))
        assert before == after != in_fork
        assert ends_with(parent, after, ending)
        assert eventually(lambda: not is_running(in_fork))


def test_libraries_in_the_working_directory_are_found(tmp_path):
    """That is where `pip install -t .` puts them."""
    (tmp_path / "library").mkdir()
    (tmp_path / "library" / "__init__.py").write_text("def greet(): print('hello')")
    script = (
        "import library\n"
        "from pyomo_piqp._internal.runtime.subprocesses import start_python\n"
        "print(start_python('library', 'greet').communicate()[0].decode())"
    )
    assert python("-c", script, cwd=tmp_path).stdout.split() == ["hello"]


def test_the_interpreter_may_have_any_name_but_a_host_program_is_not_started(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/service/planner")
    assert Path(subprocesses._interpreter()).is_file()

    monkeypatch.setattr(sys, "base_exec_prefix", "/opt/service")
    monkeypatch.setattr(sys, "argv", ["script.py"])
    monkeypatch.setattr(sys, "orig_argv", ["planner", "script.py"])
    assert subprocesses._interpreter() == "/opt/service/planner"

    monkeypatch.setattr(sys, "orig_argv", [])
    assert subprocesses._interpreter() is None


def test_a_child_that_is_forked_during_a_solve_has_its_blas_threads_and_can_solve(pytestconfig):
    script = (
        "import os, signal, sys, threading\n"
        "sys.path.insert(0, 'tests')\n"
        "from oracles import knapsack\n"
        "from pyomo_piqp import solve\n"
        "from threadpoolctl import threadpool_info, threadpool_limits\n"
        "expected = solve(knapsack(0, 80)).objective\n"
        "threadpool_limits(2, 'blas')\n"
        "blas = lambda: [pool for pool in threadpool_info() if pool['user_api'] == 'blas']\n"
        "counts = lambda: {pool['num_threads'] for pool in blas()}\n"
        "from pyomo_piqp._internal.runtime.blas_threads import serial_blas\n"
        "inside, forked = threading.Event(), threading.Event()\n"
        "def hold(_):\n"
        "    with serial_blas():\n"
        "        inside.set(), forked.wait()\n"
        "solving = threading.Thread(target=lambda: solve(knapsack(1, 80), callback=hold))\n"
        "solving.start(), inside.wait()\n"
        "assert counts() == {1}\n"
        "if (child := os.fork()) == 0:\n"
        f"    signal.alarm({PATIENCE})\n"
        "    print(counts(), solve(knapsack(0, 80)).objective == expected, counts(), flush=True)\n"
        "    os._exit(0)\n"
        "forked.set(), solving.join(), os.waitpid(child, 0)"
    )
    assert python("-c", script, cwd=pytestconfig.rootpath).stdout.split() == ["{2}", "True", "{2}"]
