"""Compiled code is kept between runs, and never outlives its source."""

import os
import subprocess
import sys

import numpy as np
import pytest

from fogplan.compiled import kernel

KERNEL = "from fogplan.compiled import kernel\n{imports}\n@kernel\ndef {name}():\n    return {value}\n"
CALL = "from tool.stage.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def stage(tmp_path):
    folder = tmp_path / "tool" / "stage"
    folder.mkdir(parents=True)
    (folder / "inner.py").write_text(KERNEL.format(imports="", name="inner", value=1))
    imports = "from tool.stage.inner import inner"
    (folder / "outer.py").write_text(KERNEL.format(imports=imports, name="outer", value="inner()"))
    return folder


def value_and_cache_hits(stage):
    root = stage.parents[1]
    environment = os.environ | {"XDG_CACHE_HOME": str(root / "user-cache"), "NUMBA_CACHE_DIR": ""}
    printed = subprocess.check_output([sys.executable, "-c", CALL], cwd=root, env=environment)
    return tuple(map(int, printed.split()))


def test_a_change_in_a_called_kernel_reaches_its_caller(stage):
    assert [value_and_cache_hits(stage) for _ in range(2)] == [(1, 0), (1, 1)]
    (stage / "inner.py").write_text(KERNEL.format(imports="", name="inner", value=22))
    assert value_and_cache_hits(stage) == (22, 0)


def test_a_changed_constant_counts_and_a_moved_line_does_not(stage):
    (stage / "inner.py").write_text(KERNEL.format(imports="LIMIT = 5", name="inner", value="LIMIT"))
    assert value_and_cache_hits(stage) == (5, 0)
    (stage / "inner.py").write_text(KERNEL.format(imports="\n\nLIMIT = 5", name="inner", value="LIMIT"))
    assert value_and_cache_hits(stage) == (5, 1)
    (stage / "inner.py").write_text(KERNEL.format(imports="LIMIT = 66", name="inner", value="LIMIT"))
    assert value_and_cache_hits(stage) == (66, 0)
    assert len(list(stage.rglob("*outer*.nbi"))) == 1


def test_code_is_kept_where_the_package_cannot_be_written_to(stage):
    (stage / "__pycache__").touch()  # unlike permissions, this stops root too
    assert [value_and_cache_hits(stage) for _ in range(2)] == [(1, 0), (1, 1)]


@kernel
def checked_half(number):
    if number % 2:
        raise ValueError("odd")
    return np.full(1, number // 2)


@kernel
def sum_of_halves(number):
    return checked_half(2)[0] + checked_half(4)[0] + checked_half(number)[0]


def test_a_kernel_serves_both_python_and_other_kernels():
    assert (sum_of_halves(10), checked_half(10)[0]) == (8, 5)
    with pytest.raises(ValueError, match="odd"):
        sum_of_halves(3)
