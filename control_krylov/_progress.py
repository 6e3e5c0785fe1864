"""A progress bar for long work, where a person is watching."""

import sys
from typing import Any

# Work that ends sooner than this, in seconds, shows no bar unless one was asked for.
_DELAY = 1.5


class Progress:
    """Counts finished steps. With `wanted=None`, the bar shows only in a terminal or notebook."""

    def __init__(
        self, wanted: bool | None, title: str, unit: str = "point", total: int | None = None
    ) -> None:
        if wanted not in (None, True, False):
            raise TypeError(f"progress must be True, False or None; got {wanted!r}")
        self._bar: Any = None
        if wanted or (wanted is None and _watched()):
            from tqdm.auto import tqdm

            delay = 0 if wanted else _DELAY
            self._bar = tqdm(desc=title, unit=f" {unit}", total=total, delay=delay, leave=bool(wanted))

    def step(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
