"""What importing the package loads, and what waits for its first use."""

import subprocess
import sys

import pytest

import control_krylov as ck

PROGRAM = """
import sys
import control_krylov as ck

assert set(ck.__all__) <= set(dir(ck))
ck.krylovred(ck.models.heat(10, 2), 4)
assert not {"control_krylov._files", "control_krylov._analysis"} & set(sys.modules)

from control_krylov import *
assert load is ck.load and compare is ck.compare
"""


def test_files_and_analysis_are_listed_but_load_on_first_use():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'control_krylov' has no attribute 'laod'"):
        _ = ck.laod
