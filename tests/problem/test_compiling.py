"""Compiling ahead, and beside a solve."""

import importlib
import os
import pkgutil
import subprocess
import sys
import types

import numpy as np
import psutil
import pytest

import pyomo_qcqp_penalty
from pyomo_qcqp_penalty.base.runtime import Deadline, Kernel, Vector, compiler, compiler_process, kernel_names, kernels
from pyomo_qcqp_penalty.base.runtime.kernel_list import kernel_named
from pyomo_qcqp_penalty.cli import commands, main

SCALED = """
from pyomo_qcqp_penalty.base.runtime import Kernel, Vector

@Kernel
def scaled(values: Vector):
    return {factor} * values[0]
"""


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Makes a kernel as a new process would see it, with an empty cache at first."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "scaling", module := types.ModuleType("scaling"))
    source = tmp_path / "scaling.py"

    def make(factor="2.0"):
        if not source.exists() or source.read_text() != SCALED.format(factor=factor):
            source.write_text(SCALED.format(factor=factor))
        exec(compile(source.read_text(), source, "exec"), vars(module))
        return module.scaled

    return make


def test_the_list_of_kernels_misses_none_in_any_module():
    found = set()
    for module in pkgutil.walk_packages(pyomo_qcqp_penalty.__path__, "pyomo_qcqp_penalty."):
        if not module.name.endswith("__main__") and "cvxpy" not in module.name:
            found |= {each.name for each in vars(importlib.import_module(module.name)).values() if type(each) is Kernel}
    assert sorted(kernel_names()) == sorted(found)


def test_the_annotations_of_each_kernel_give_a_type_for_each_argument():
    for name in kernel_names():
        function = kernel_named(name)._interpreted
        assert {len(each) for each in compiler.signatures(function)} == {function.__code__.co_argcount}, name


def test_a_union_in_an_annotation_gives_a_signature_for_each_member():
    def function(pair: tuple[Vector, int], value: Vector | float): ...

    assert [str(each[1]) for each in compiler.signatures(function)] == ["array(float64, 1d, C)", "float64"]


def test_the_command_fills_the_cache_for_later_processes(new_kernel, monkeypatch):
    monkeypatch.setattr(commands, "kernel_names", lambda: [new_kernel().name])
    assert new_kernel()._load() is None
    assert main(["compile"]) == 0
    assert new_kernel()._load()(np.ones(1)) == 2


def test_the_command_fails_where_no_cache_can_be_kept(monkeypatch, capsys):
    exec(SCALED.format(factor=2.0), names := {"__name__": "without_a_file"})
    monkeypatch.setattr(commands, "kernel_named", lambda name: names["scaled"])
    assert main(["compile"]) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_kernel_is_interpreted_beside_the_compiler_until_the_cache_has_it(new_kernel, monkeypatch):
    monkeypatch.setattr(compiler_process.CompilerProcess, "is_running", True)
    monkeypatch.setattr(kernels, "_SECONDS_BETWEEN_LOOKS", 0.0)
    kernel = new_kernel()
    assert (kernel.run(Deadline(), 1e5, np.ones(1)), kernel._compiled) == (2, None)
    assert new_kernel().fill_cache()
    assert kernel.run(Deadline(), 1e5, np.ones(1)) == 2
    assert sum(kernel._compiled.stats.cache_hits.values()) == 1


def test_compiling_is_told_once_and_works_where_no_process_can_start(new_kernel, monkeypatch):
    monkeypatch.setattr(kernels, "_beside", compiler_process.CompilerProcess())
    monkeypatch.setattr(sys, "executable", "")
    with kernels.compiling_told_to((notes := []).append):
        assert [new_kernel(factor).run(Deadline(), 1e9, np.ones(1)) for factor in ("2.0", "30.0")] == [2, 30]
    assert len(notes) == 1
    assert "psdp compile" in notes[0]


def test_a_compiler_that_is_killed_while_it_saves_leaves_no_old_code_under_the_new_index(new_kernel, monkeypatch):
    def killed(*arguments):
        raise SystemExit

    assert new_kernel("2.0").fill_cache()
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", killed)
    with pytest.raises(SystemExit):
        new_kernel("30.0").fill_cache()
    assert new_kernel("30.0")._load() is None


BESIDE = """
import os, pathlib, time, loky
from pyomo_qcqp_penalty.base.runtime import compiler_process, kernel_named
loky.cpu_count = lambda: 2
beside, name = compiler_process.CompilerProcess(), [n for n in compiler_process.kernel_names() if "_inner_pro" in n][0]
beside.start_once(kernel_named(name)._interpreted)
beside.ask_for(name)
while beside.is_running and not any(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*_inner_products*.nbc")):
    time.sleep(0.05)
print(beside._process.pid, beside.is_running, kernel_named(name)._load() is not None)
"""


def test_the_child_compiles_what_is_asked_for_silently_and_ends_with_its_parent(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", BESIDE], capture_output=True, text=True, env=environment, timeout=100)
    child, *facts = run.stdout.split()
    assert (facts, run.stderr) == (["True", "True"], "")
    assert not psutil.pid_exists(int(child))
