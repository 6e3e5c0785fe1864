"""`--plot`: into a file, or with no name into a window."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
from matplotlib.backend_bases import FigureCanvasBase

from .._files.saving import replace_files, require_folder
from .._files.source import as_path

_WINDOWLESS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


def check(name: str | None) -> None:
    """Refuse a plot that cannot be delivered, before the work is done."""
    if name:
        path = as_path(name)
        if _format(path) not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"--plot {name}: name an image file that ends in .png, .pdf or .svg")
        require_folder(path)
        plt.switch_backend("agg")
    elif name is not None and plt.get_backend().lower() in _WINDOWLESS:
        raise ValueError("--plot cannot open a window here. Name a file, as in --plot errors.png")


def deliver(plot: ct.ControlPlot, name: str) -> None:
    """Save or show a plot."""
    if name:
        path = as_path(name)
        replace_files({path: lambda stream: plot.figure.savefig(stream, format=_format(path), dpi=150)})
    else:
        plt.show()
    plt.close(plot.figure)


def _format(path: Path) -> str:
    return path.suffix[1:].lower()
