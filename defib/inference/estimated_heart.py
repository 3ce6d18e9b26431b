"""What any estimate gives to a simulation or a design: a heart, and other scars that it allows."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from defib.base.arguments import Count, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.geometry.measures import nodes_to_cells
from defib.geometry.series import Fields
from defib.heart.heart import Heart, Patch
from defib.inference.acquisition import has_excitability
from defib.inference.ecg import Seed
from defib.inference.forward import HEALTHY, SCAR
from defib.inference.scores import infarct_nodes
from defib.simulation.scenario import Scenario

HEART_FORMAT = 1
#: How many samples of the scar a result folder keeps.
STORED_SAMPLES = 16


class _ScarPatch(Patch):
    """Told apart from the user's patches, so that another scar can take its place."""


class EstimatedHeart:
    """The part of an estimate that later jobs use. `read_estimate` gives one from a folder.

    Attributes:
        heart: With the estimated scar, velocities and cells' time.
        message: What fell short, or why the map is not trusted; else empty.

    >>> heart = estimate.heart.on(estimate.heart.mesh.refined())
    >>> defib.DesignProblem(simulation, goal="energy", scenarios=estimate.scenarios(heart, 4))
    """

    heart: Heart
    message: str

    @checked
    def samples(self, count: Count, seed: Seed = 0) -> list[Heart]:
        """Hearts like `heart`, each with another scar that the leads allow.

        They differ at the border of the scar that was found, so none shows a scar that the search
        missed.

        Args:
            count: How many. A result folder keeps the first 16 of seed 0.
            seed: The same seed gives the same hearts.
        """
        return [self.heart.replace(parameters={"a": a}) for a in self._drawn(count, seed)]

    @checked
    def scarred(self, heart: Heart) -> Heart:
        """Another heart of the same shape, with this scar in place of any that it got earlier.

        Args:
            heart: On any mesh. Aliev–Panfilov cells get the estimated map of `a`, with healthy
                tissue at their own level. With other cells, the infarct becomes a patch that does
                not conduct.

        >>> estimate.scarred(defib.Heart(finer_mesh, "mitchell-schaeffer", 0.1))
        """
        return next(self._laid_on(heart, [self._excitability]))

    @checked
    def scenarios(self, heart: Heart, count: Count, seed: Seed = 0) -> list[Scenario]:
        """`heart` with the estimated scar, and then with each of `count` samples of it.

        Args:
            heart: As for `scarred`.
            count, seed: As for `samples`.
        """
        scars = [self._excitability, *self._drawn(count, seed)]
        return [Scenario(heart=each) for each in self._laid_on(heart, scars)]

    def _excitabilities(self, count: int, seed: int) -> list[Floats]:
        """Samples of `a` by node; none where the method gives no uncertainty."""
        return []

    def _drawn(self, count: int, seed: int) -> list[Floats]:
        if not (drawn := self._excitabilities(count, seed)):
            raise InputError('samples need a finished estimate by the method "adjoint"')
        return drawn

    @cached_property
    def _excitability(self) -> Floats:
        return self.heart.values["a"] + np.zeros(len(self.heart.volumes))

    def _laid_on(self, heart: Heart, scars: Sequence[Floats]) -> Iterator[Heart]:
        from defib.geometry.transfer import node_transfer

        transfer = node_transfer(self.heart.mesh, heart.mesh)
        if has_excitability(heart):
            own = heart.replace(patches=()).values["a"] - transfer @ self._excitability
            healthy = transfer @ (1.0 * infarct_nodes(self._excitability, self.heart.volumes)) == 0
            shift = np.median(own[healthy]) if healthy.any() else 0.0
            for a in (transfer @ a for a in scars):
                severity = np.clip((a - HEALTHY) / (SCAR - HEALTHY), 0, 1)
                yield heart.replace(parameters={"a": np.maximum(a + shift * (1 - severity), 0)})
            return
        patches = [patch for patch in heart.patches if not isinstance(patch, _ScarPatch)]
        for a in scars:
            infarct = infarct_nodes(a, self.heart.volumes)
            cells = nodes_to_cells(heart.mesh, transfer @ (1.0 * infarct)) >= 0.5
            if infarct.any() and not cells.any():
                warn("the estimated infarct fills no cell of this mesh, and is left out")
            scar = [_ScarPatch(cells, conduction=0.0)] if cells.any() else []
            yield heart.replace(patches=[*scar, *patches])


class StoredHeart(EstimatedHeart):
    def __init__(self, heart: Heart, message: str, samples: Sequence[Floats]) -> None:
        self.heart, self.message, self._samples = heart, message, list(samples)

    def __repr__(self) -> str:
        return f"EstimatedHeart({self.heart!r}, {len(self._samples)} samples)"

    def _excitabilities(self, count: int, seed: int) -> list[Floats]:
        if self._samples and (seed or count > len(self._samples)):
            raise InputError(f"a result folder keeps only {len(self._samples)} samples, of seed 0")
        return self._samples[:count]


def heart_files(estimate: EstimatedHeart, stem: str = "heart") -> dict[str, Any]:
    """For a result folder: what varies with place as fields, and all else as JSON."""
    heart = estimate.heart
    parameters, conduction = heart.values, heart.diffusivity.given()
    samples = estimate._excitabilities(STORED_SAMPLES, 0)
    by_node = _arrays(parameters) | {f"a_sample_{k:02}": a for k, a in enumerate(samples, 1)}
    about = {
        "format_version": HEART_FORMAT,
        "cell": heart.cell.name,
        "parameters": _numbers(parameters),
        "diffusivity": _numbers(conduction),
        "samples": len(samples),
        "message": estimate.message,
    }
    return {f"{stem}.xdmf": Fields(heart.mesh, by_node, _arrays(conduction)), f"{stem}.json": about}


def _arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if np.ndim(value)}


def _numbers(values: dict[str, Any]) -> dict[str, float | None]:
    """None stands for an array of that name."""
    return {name: None if np.ndim(value) else float(value) for name, value in values.items()}
