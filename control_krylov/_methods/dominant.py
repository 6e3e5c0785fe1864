"""The dominant poles of a system, and the reduced model that is built on them."""

from dataclasses import replace

import numpy as np

from .._krylov.job import Job, Reduced
from .._krylov.parts import Scope
from .._small.norms import Grid
from .._small.placing import place_best
from .._small.realization import Realization
from .._small.recurrence import Recurrence
from .._small.reference import BandReference, Reference
from .automatic import grow_for_order, warn_of_order


def dominant_pole_model(job: Job, order: int) -> Reduced:
    """A model on the poles that matter most. Poles that are not stable are kept."""
    stage = grow_for_order(job, Scope(), order)
    free = min(stage.free_order(order), stage.reducer.minimal_order)
    warn_of_order(stage, order, free)
    return stage.finish(dominant_pole_fit(stage.parts.rest, free), estimate=True)


def dominant_pole_fit(model: Realization, order: int, grid: Grid | None = None) -> Realization:
    """The stable model on the best subset of a small model's poles, over a grid's frequencies or all."""
    if order == 0:
        return model.select(slice(0))
    source = Reference(model)
    reference = source if grid is None else BandReference(model, grid)
    placed = place_best(source, order, [], reference)
    V = reference.model.V @ placed.maps[0]
    return replace(placed.model, D=model.D, V=V, W=V)
