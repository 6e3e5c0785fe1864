"""The manual's code runs, and its API page is complete."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import control_krylov as ck

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
TEXTS = {page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if BLOCK.search(text)])
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in BLOCK.finditer(TEXTS[page]):
        # Blank lines give a traceback the page's own line numbers.
        padding = "\n" * TEXTS[page].count("\n", 0, block.start(1))
        exec(compile(padding + block[1], page, "exec"), namespace)
    plt.close("all")
    assert namespace["ck"] is ck


def test_the_api_page_names_everything_public():
    assert set(ck.__all__) <= set(re.findall(r"\w+", TEXTS["api.md"]))
