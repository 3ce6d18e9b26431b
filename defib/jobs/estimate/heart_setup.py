"""The heart, its pacing and its true infarcts, from a problem's settings."""

from functools import cached_property

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.names import choices, find_name
from defib.geometry.segments import SEGMENT_NAMES, segments
from defib.geometry.ventricles import Anatomy, Axes, find_anatomy
from defib.inference import ventricles
from defib.inference.problem import Heart, Site
from defib.inference.synthetic import Infarct, true_excitability
from defib.jobs.estimate.schema import EstimateProblem, Place


class HeartSetup:
    """Building it checks the input, and needs no finite elements."""

    def __init__(self, settings: EstimateProblem) -> None:
        self._settings = settings
        given = settings.estimate.heart
        self.mesh = mesh = settings.mesh.build()
        if mesh.fibres is None and given.velocity_across not in (None, given.velocity):
            raise InputError("estimate.heart.velocity_across needs fibres; see [mesh.fibres]")
        across = given.velocity_across or given.velocity / (1 if mesh.fibres is None else 2)
        self.heart = Heart(mesh, (given.velocity, across), given.cell)
        self.heart.warn_if_unresolved()
        self.beats = self._beats()
        self.truth = self._truth()

    @cached_property
    def _found(self) -> tuple[Anatomy, Integers] | InputError:
        """The surfaces and segments, or why the mesh has none. Wrong axes are an error at once."""
        axes = None
        for given in (self._settings.mesh.fibres, self._settings.estimate.heart):
            if given and given.apex_to_base and given.left_to_right:
                axes = Axes(given.apex_to_base, given.left_to_right)
        try:
            anatomy = find_anatomy(self.mesh, axes)
            known = anatomy if axes or len(anatomy.right_endocardium) else None
            return anatomy, segments(self.mesh, known).nodes
        except InputError as error:
            if axes:
                raise
            return error

    def ventricles(self, purpose: str) -> tuple[Anatomy, Integers]:
        if isinstance(self._found, InputError):
            raise InputError(f"{purpose} needs ventricles, but: {self._found}")
        return self._found

    @property
    def anatomy(self) -> Anatomy | None:
        return None if isinstance(self._found, InputError) else self._found[0]

    @property
    def segments(self) -> Integers | None:
        return None if isinstance(self._found, InputError) else self._found[1]

    def _beats(self) -> tuple[tuple[Site, ...], ...]:
        pacing = self._settings.estimate.pacing
        if not pacing:
            found = self.ventricles("without [[estimate.pacing]], the sinus beat")
            return (ventricles.sinus_beat(self.mesh, *found),)
        beats: dict[int, list[Site]] = {}
        for number, given in enumerate(pacing):
            key = f"estimate.pacing.{number}"
            if given.start_ms >= self._settings.estimate.time.duration_ms:
                raise InputError(f"{key}.start_ms lies after the end of the beat")
            site = Site(
                self._point(given, key, on_lining=True),
                given.radius or ventricles.site_radius(self.mesh),
                given.start_ms,
                given.duration_ms,
                given.strength,
            )
            site.currents(self.mesh.points)
            beats.setdefault(given.beat, []).append(site)
        return tuple(tuple(beats[number]) for number in sorted(beats))

    def _truth(self) -> Floats | None:
        given = self._settings.estimate.truth
        if given is None:
            return None
        if given.excitability:
            values = given.excitability.read(self.mesh)
            if not 0 <= values.min() <= values.max() <= 1:
                raise InputError("estimate.truth.excitability must lie between 0 and 1")
            return values
        infarcts = [
            Infarct(
                self._point(infarct, f"estimate.truth.infarcts.{k}"),
                infarct.size,
                infarct.grey_zone,
            )
            for k, infarct in enumerate(given.infarcts)
        ]
        seed = self._settings.estimate.seed
        return true_excitability(self.mesh.points, self.heart.volumes, infarcts, seed)

    def _point(self, place: Place, key: str, on_lining: bool = False) -> tuple[float, ...]:
        points = self.mesh.points
        if place.centre is not None:
            if len(place.centre) != points.shape[1]:
                raise InputError(f"{key}.centre needs {points.shape[1]} coordinates")
            gap = np.linalg.norm(points - place.centre, axis=1).min()
            if gap > 0.5 * np.ptp(points, axis=0).max():
                raise InputError(f"{key}.centre lies {gap:.3g} {self.mesh.unit} from the heart")
            return place.centre
        anatomy, parts = self.ventricles(f"{key}.segment")
        if isinstance(place.segment, int):
            name = SEGMENT_NAMES[place.segment - 1]
        elif (name := find_name(str(place.segment), SEGMENT_NAMES) or "") == "":
            hint = choices(str(place.segment), SEGMENT_NAMES)
            raise InputError(f"{key}.segment: there is no '{place.segment}'; {hint}")
        among = ventricles.lining(anatomy, name) if on_lining else np.arange(len(points))
        centre = ventricles.segment_centre(self.mesh, parts, name, among)
        if centre is None:
            raise InputError(f"{key}.segment: this heart has no {name}")
        return tuple(centre.tolist())
