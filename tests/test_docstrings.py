"""The examples in the docstrings run, and every public name has a docstring."""

import doctest

import control as ct
import numpy as np
import pytest

import control_krylov as ck

PUBLIC = {name: getattr(ck, name) for name in ck.__all__ if name != "models"}
PUBLIC |= {f"models.{name}": getattr(ck.models, name) for name in ck.models.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"ck": ck, "ct": ct, "np": np}):
        assert runner.run(test).failed == 0
