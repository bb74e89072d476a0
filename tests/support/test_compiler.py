"""Kernels are compiled once, and whatever has happened to their cache, they run."""

import pytest
from oracles import python, random_general, random_piqp
from structures import SHAPES, structured

from pyomo_piqp import solve
from pyomo_piqp._internal.normal.normal_form import normalise
from pyomo_piqp._internal.support import compiler

SCRIPT = """
import os, tempfile
from pyomo_piqp._internal.support.compiler import kernel
from elsewhere import add_step

def refuse(*arguments, **keywords):
    raise PermissionError

if os.environ.get("READ_ONLY"):
    tempfile.TemporaryFile = refuse

@kernel
def twice(value: int) -> int:
    return add_step(add_step(value))

print(twice(0), type(twice.compiled).__name__)
"""
ELSEWHERE = """
from pyomo_piqp._internal.support.compiler import helper
STEP = {}

@helper
def add_step(value: int) -> int:
    return value + STEP
"""


@pytest.fixture
def run(tmp_path):
    def run(step=1, **environment):
        (tmp_path / "script.py").write_text(SCRIPT)
        (tmp_path / "elsewhere.py").write_text(ELSEWHERE.format(step))
        cache = str(tmp_path / "cache")
        done = python("-B", "script.py", cwd=tmp_path, NUMBA_CACHE_DIR=cache, **environment)
        assert done.stdout.split() == [str(2 * step), "CPUDispatcher"]
        return done.stderr

    return run


def test_a_read_only_cache_is_used_and_without_one_there_is_advice(run):
    assert "NUMBA_CACHE_DIR" in run(READ_ONLY="1")
    assert "compiling" in run()
    assert run(READ_ONLY="1") == ""


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    (stored,) = tmp_path.rglob("*.nbc")
    for damaged in (b"", stored.read_bytes()[:-99]):
        stored.write_bytes(damaged)
        assert "compiling" in run()
    assert run() == ""


def test_a_constant_of_another_file_is_not_frozen(run):
    run(step=1)
    assert "compiling" in run(step=2)


def test_numbas_switch_for_debugging_leaves_our_kernels_compiled(run):
    assert "compiling" in run(NUMBA_DISABLE_JIT="1")


def test_expected_kernels_are_compiled_by_another_process(tmp_path):
    (tmp_path / "two.py").write_text(
        "from pyomo_piqp._internal.support.compiler import kernel\n"
        "@kernel\ndef first(value: int) -> int: return value + 1\n"
        "@kernel\ndef second(value: int) -> int: return value + 2\n"
        "@kernel\ndef third(value: int) -> int: return value + 3\n"
    )
    code = (
        "import two\n"
        "from pyomo_piqp._internal.support import aside, compiler\n"
        "aside.core_count = lambda: 2\n"
        "with compiler.expecting(two.second, [two.third]):\n"
        "    two.first(0)\n"
        "    compile_here = compiler._compiled\n"
        "    compiler._compiled = lambda f: f is two.third.function and compile_here(f)\n"
        "    print(two.second(0), two.third.compiled(0))\n"
    )
    done = python("-c", code, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert done.stdout.split() == ["2", "3"]


def test_plain_kernels_give_the_same_results_in_python(monkeypatch):
    problems = [make(seed) for make in (random_piqp, random_general) for seed in range(40)]
    problems += [structured(shape, 0) for shape in SHAPES]
    plain = [entry for entry in compiler._kernels if entry.is_plain]

    def results():
        solutions = [solve(problem, effort=0.01) for problem in problems]
        return [
            (str(each.x), each.notes, [(s.objective, s.bound) for s in each.stages.values()])
            for each in solutions
        ] + [repr(normalise(problem)[0].kinds) for problem in problems]

    for entry in plain:
        entry.prepare()
    compiled = results()
    for entry in plain:
        monkeypatch.setattr(entry, "compiled", None)
        monkeypatch.setattr(entry, "interpreted", -(10**12))
    assert results() == compiled
    for entry in plain:
        assert entry.compiled is None and entry.interpreted > -(10**12), entry.__name__
