"""The toy: events with known flow, in memory or in a ROOT file."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError, suggestion
from anisoflow.simulate import shapes
from anisoflow.simulate.decays import Decays
from anisoflow.simulate.detectors import Detectors
from anisoflow.simulate.emission import Emission, rows
from anisoflow.simulate.fluctuations import Fluctuations, coupled
from anisoflow.simulate.jets import Jets
from anisoflow.simulate.shapes import Floats
from anisoflow.simulate.species import TURN, Species, check_count, check_number

if TYPE_CHECKING:
    import awkward as ak

_CHUNK_TRACKS = 2**18
_MAX_TRACKS_IN_MEMORY = 100_000_000


def _table(name: str, given: Any) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"The toy's {name} must be a dict; got {given!r}.")
    return given or {}


def _part(kind: type[Any], name: str, given: Any, other_keys: Iterable[str] = ()) -> Any:
    """The species, jets, detectors or decays with these settings; None without any."""
    keys = [field.name for field in fields(kind)]
    for key in _table(name, given):
        if key not in keys:
            hint = suggestion(str(key), [*keys, *other_keys])
            hint = hint or f" The keys of its {name} are {', '.join(keys)}."
            raise InputError(f"The toy has no setting {key!r} here.{hint}")
    return None if given is None else kind(**given)


class ToyModel:
    """Events with known flow: their generator, and the truth to compare a measurement with.

    Use it in place of `anisoflow.toy` for the true flow in bins, for event columns such as the
    centrality, for more events than fit in memory, or for a ROOT file.

    Tracks follow ``dN/dphi = 1 + 2 sum_n v_n(pT, y) cos(n (phi - reaction plane))``, with a
    thermal pT spectrum and uniform rapidity. v_n rises with pT and falls slowly with ``|y|``.

    Parameters
    ----------
    multiplicity, v1, v2, v3, v4, a1, pdg, pairs, pair_width, windows, fixed
        The main species: see `Species`. By default 200 pions with v2 = 0.06.
    second : dict, optional
        A second species, with the same keys; protons unless ``pdg`` is given. It takes no setting
        from the main species.
    fluctuations : dict, optional
        Bessel-Gaussian fluctuations, ``{n: sigma}``: each component of the event's flow vector has
        a Gaussian spread sigma. Then v{2}^2 = v^2 + 2 sigma^2, and v{4} = v{6} = v. A second
        species fluctuates in proportion (equally, where the main one's v_n is 0).
        ``{"pt": w}`` multiplies each event's pT by a log-normal s, with
        ``<s^k> = (1 + w^2)^(k (k - 1) / 2)``. So v0 = w, and ck = (0.5 GeV w)^2.
    correlations : dict, optional
        ``{(m, n): r}`` correlates the Gaussian numbers of two ``fluctuations``. Then
        ``SC(m, n) = 4 r sigma_m sigma_n (v_m v_n + r sigma_m sigma_n)``. With ``{(n, "pt"): r}``,
        ``cov(v_n^2, s) = x (2 v_n + x)``, where ``x = r sigma_n sqrt(log(1 + w^2))``.
    nonlinear : dict, optional
        ``{(2, 2): chi}`` adds ``chi V2^2`` to V4, ``(2, 3)`` adds ``chi V2 V3`` to V5, and so on
        up to V6. With ``v4=0``, chi4_22 is then chi, whatever the fluctuations.
    twist : dict, optional
        ``{"eta": t}`` turns each track by eta times a Gaussian number of width t, one for each
        event. V_n(a, b) falls by ``exp(-(n t (eta_a - eta_b))^2 / 2)``. ``{"pt": t}`` does the
        same with pT - 0.5 GeV.
    jets : dict, optional
        Adds a Poisson number of dijets without flow, which hold the ``share`` (0.2) of the main
        species. A jet has ``tracks`` (4), spread by ``width`` (0.1) in phi and eta. The two jets
        are back to back within ``away_width`` (0.4), each at an eta of its own. The event column
        ``activity`` counts the main species outside jets.
    detectors : dict, optional
        Adds ``run`` and the forward detectors ``east``, ``west`` and ``third``, with the keys
        ``multiplicity`` (100), ``v1`` (0.1), ``v2`` (0.08), ``v3``, ``runs`` (3) and
        ``miscalibration`` (1). Once calibrated, ``<Q_n> = multiplicity V_n``, with half the
        multiplicity in ``third``, and the opposite v1 in ``west``.
    decays : dict, optional
        Adds ``candidates`` for phi -> K+ K-, and their daughters to the tracks. An event has on
        average ``signal`` (0.5) in a Gaussian peak at 1.02 GeV of width 0.004, with the flow
        ``v1``, ``v2`` (0.12) and ``v3``. It has ``background`` (1) uniform from 0.99 to 1.07 GeV,
        with that flow times ``background_flow`` (0.5).
    reaction_plane : float, optional
        The same angle in every event, as in model output. By default it is uniform.
    centrality_slope : float, optional
        Events get a centrality c, uniform from 0 to 100, and their flow is multiplied by
        ``1 + centrality_slope * (c - 50) / 50``.
    flat : bool
        The flow does not depend on pT or ``|y|``, as in the paper's simulations.
    odd_v1 : bool
        v1 is proportional to the rapidity (to its sign, if ``flat``), and ``v1`` is its mean over
        forward tracks.
    rapidity_max : float
        Tracks have ``|y|`` below this.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> model, flow = ToyModel(300, v2=0.1), af.Cumulants()
    >>> for chunk in model.chunks(2000):
    ...     flow = flow.fill(chunk.tracks)
    >>> print(f"{flow.vn(2).value:.2f} {model.truth(2):.2f}")
    0.10 0.10
    """

    def __init__(
        self,
        multiplicity: int | tuple[int, int] = 200,
        *,
        second: Mapping[str, Any] | None = None,
        fluctuations: Mapping[Any, float] | None = None,
        correlations: Mapping[tuple[int | str, int | str], float] | None = None,
        nonlinear: Mapping[tuple[int, ...], float] | None = None,
        twist: Mapping[str, float] | None = None,
        jets: Mapping[str, Any] | None = None,
        detectors: Mapping[str, Any] | None = None,
        decays: Mapping[str, Any] | None = None,
        reaction_plane: float | None = None,
        centrality_slope: float | None = None,
        flat: bool = False,
        odd_v1: bool = False,
        rapidity_max: float = 1.0,
        **species: Any,
    ) -> None:
        main = {"multiplicity": multiplicity, **species}
        model_keys = inspect.signature(ToyModel).parameters
        self._species: list[Species] = [_part(Species, "main species", main, model_keys)]
        if second is not None:
            protons = {"pdg": 2212, **_table("second", second)}
            self._species.append(_part(Species, "second species", protons))
        self._fluctuations = Fluctuations(
            _table("fluctuations", fluctuations),
            _table("correlations", correlations),
            _table("nonlinear", nonlinear),
            _table("twist", twist),
        )
        if twist and any(kind.windows and kind.fixed == "detected" for kind in self._species):
            raise InputError("A twist turns tracks out of the toy's windows. Use fixed='emitted'.")
        self._jets: Jets | None = _part(Jets, "jets", jets)
        self._detectors: Detectors | None = _part(Detectors, "detectors", detectors)
        self._decays: Decays | None = _part(Decays, "decays", decays)
        if reaction_plane is not None:
            check_number("reaction_plane", reaction_plane)
        if centrality_slope is not None:
            check_number("centrality_slope", centrality_slope, -1, 1)
        check_number("rapidity_max", rapidity_max, 0.01, 10)
        self._reaction_plane, self._slope = reaction_plane, centrality_slope
        self._shape = (rapidity_max, flat, odd_v1)
        most: float = sum(kind.multiplicity_range[1] for kind in self._species)
        most /= 1 - (self._jets.share if self._jets else 0)
        most += 2 * (self._decays.signal + self._decays.background) if self._decays else 0
        self._most_tracks = max(round(most), 1)
        for kind in self._species:
            strongest = kind.flow[:, None] * (1 + abs(centrality_slope or 0) + 0j)
            flow = coupled(strongest, self._fluctuations.nonlinear)
            Emission(kind, flow, *self._shape).refuse_negative_density()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_sigma" in state:  # pickled by version 0.1
            widths = dict(enumerate(state.pop("_sigma"), 1))
            state |= dict.fromkeys(("_jets", "_detectors", "_decays"))
            state["_fluctuations"] = Fluctuations(widths, {}, {}, {})
        self.__dict__.update(state)

    def truth(
        self,
        n: int,
        *,
        pt: ArrayLike | None = None,
        rapidity: ArrayLike | None = None,
        second: bool = False,
        signal: bool = False,
    ) -> Floats:
        """The mean v_n of the emitted tracks, with respect to the reaction plane.

        It leaves out the tracks of jets and decays, and is the flow before any twist.

        Parameters
        ----------
        n : int
            The harmonic.
        pt, rapidity : array, optional
            Bin edges. The result has one dimension for each that is given, and NaN in a bin that
            no track reaches. One that is left out is integrated over.
        second : bool
            For the second species.
        signal : bool
            For the candidates in the peak of ``decays``.
        """
        if second and len(self._species) == 1:
            raise InputError("This toy has no second species. Give one with second=.")
        kind = self._species[second]
        if signal:
            if self._decays is None:
                raise InputError("This toy has no candidates. Give it some with decays=.")
            kind = self._decays.species
        if pt is not None and self._fluctuations.pt_width:
            raise InputError("The toy has no truth in bins of a pT that fluctuates. Leave out pt=.")
        # The mean over the centrality, which is exact for these polynomials.
        nodes, weights = np.polynomial.legendre.leggauss(4)
        linear = np.outer(kind.flow, 1 + (self._slope or 0) * nodes)
        means = coupled(linear, self._fluctuations.nonlinear) @ weights / 2
        means = means if self._fluctuations.nonlinear else kind.flow
        if n not in range(1, len(means) + 1):
            raise InputError(f"The toy has the harmonics 1 to {len(means)}; got {n!r}.")
        rapidity_max, flat, odd_v1 = self._shape
        odd = odd_v1 and n == 1
        pt_edges = np.asarray([0, np.inf] if pt is None else pt, dtype=float)
        y_edges = np.asarray([-np.inf, np.inf] if rapidity is None else rapidity) / rapidity_max
        in_pt, in_y = shapes.mean_pt_factor(pt_edges), shapes.mean_rapidity_factor(y_edges, odd)
        if flat:
            y_edges = np.clip(y_edges, -1, 1)
            with np.errstate(invalid="ignore"):
                in_y = np.diff(np.abs(y_edges) if odd else y_edges) / np.diff(y_edges)
            in_pt = np.where(np.isnan(in_pt), np.nan, 1)
        flow = means[int(n) - 1] * np.outer(in_pt, in_y)
        return flow[0 if pt is None else slice(None), 0 if rapidity is None else slice(None)]

    def chunks(self, events: int, seed: int = 0) -> Iterator[ak.Array]:
        """Yield the events a few hundred thousand tracks at a time, laid out as by `sample`."""
        check_count("number of events", events)
        check_count("seed", seed)
        step = max(_CHUNK_TRACKS // self._most_tracks, 1)
        for start in range(0, max(events, 1), step):
            yield self._chunk(min(step, events - start), np.random.default_rng([seed, start]))

    def sample(self, events: int, seed: int = 0) -> ak.Array:
        """One record for each event: ``tracks``, ``reaction_plane``, and what the settings add."""
        import awkward as ak

        check_count("number of events", events)
        if events * self._most_tracks > _MAX_TRACKS_IN_MEMORY:
            raise InputError(
                f"{events} toy events hold up to {events * self._most_tracks:.3g} tracks, and at "
                f"most {_MAX_TRACKS_IN_MEMORY:.0e} are made in memory at once. "
                "Use ToyModel.chunks or ToyModel.write."
            )
        chunks = list(self.chunks(events, seed))
        return chunks[0] if len(chunks) == 1 else ak.concatenate(chunks)

    def write(
        self,
        path: str | os.PathLike[str],
        events: int,
        seed: int = 0,
        *,
        overwrite: bool = False,
        compress: bool = True,
    ) -> int:
        """Write the events as the TTree ``events`` of a ROOT file; return the number of tracks.

        The branches are ``ntracks``, the arrays ``pt``, ``phi``, ``eta``, ``mass``, ``charge`` and
        ``pdg``, and the event columns of `sample`. The candidates' branches start with ``cand_``.
        Real numbers are in single precision.
        It replaces an earlier toy file, but any other file only with ``overwrite=True``.
        Without ``compress`` the file is twice as large, and is written three times as fast.
        """
        from anisoflow.simulate.records import write_events

        return write_events(path, self.chunks(events, seed), overwrite)

    def _chunk(self, size: int, rng: np.random.Generator) -> ak.Array:
        from anisoflow.simulate.records import event_records

        main, strength = self._species[0], None
        columns: dict[str, Any] = {"reaction_plane": rng.uniform(-np.pi, np.pi, size)}
        if self._reaction_plane is not None:
            columns["reaction_plane"][:] = self._reaction_plane
        if self._slope is not None:
            columns["centrality"] = rng.uniform(0, 100, size)
            strength = 1 + self._slope * (columns["centrality"] - 50) / 50
        collisions = self._fluctuations.draw(rng, columns["reaction_plane"], strength, main.flow)
        parts = [
            Emission(kind, collisions.flow(kind.flow), *self._shape, collisions).tracks(rng)
            for kind in self._species
        ]
        if self._jets:
            columns["activity"] = np.bincount(parts[0]["event"], minlength=size)
            emitted = columns["activity"] * TURN / main.arcs[1].sum()
            jets = self._jets.draw(rng, emitted, main, self._shape[0])
            if collisions.pt_scale is not None:
                jets["pt"] *= collisions.pt_scale[jets["event"]]
            parts.append(rows(jets, main.sees(jets["phi"])))
        candidates = None
        if self._decays:
            candidates, daughters = self._decays.draw(rng, collisions, self._shape)
            seen = [main.sees(kaons["phi"]) for kaons in daughters]
            first = sum(len(part["event"]) for part in parts)
            for name, kaons, kept in zip(("d1", "d2"), daughters, seen, strict=True):
                candidates[name] = first + np.cumsum(kept) - 1
                first += kept.sum()
                parts.append(rows(kaons, kept))
            candidates = rows(candidates, seen[0] & seen[1])
        if self._detectors:
            columns |= self._detectors.draw(rng, collisions)
        return event_records(parts, candidates, columns)


def toy(
    events: int = 1000,
    multiplicity: int | tuple[int, int] = 200,
    *,
    v1: float = 0.0,
    v2: float = 0.06,
    v3: float = 0.0,
    seed: int = 0,
    **settings: Any,
) -> ak.Array:
    """Simulate the tracks of events with known flow.

    Use it to try an analysis where the answer is known, or to see what nonflow, fluctuations or a
    hole in the detector do to a method.

    Parameters
    ----------
    events : int
        The number of events.
    multiplicity : int or (int, int)
        Tracks in an event, or the two ends of a uniform distribution.
    v1, v2, v3 : float
        The integrated flow.
    seed : int
        The same seed and settings give the same events.
    **settings
        Any other setting of `anisoflow.simulate.ToyModel`: ``v4``, ``pairs``, ``pair_width``,
        ``windows``, ``fixed``, ``second``, ``fluctuations``, ``reaction_plane``, ``flat``,
        ``odd_v1``, ``rapidity_max``, ``a1``, ``correlations``, ``nonlinear``, ``twist``, ``jets``.
        That class also gives the true flow in bins, event columns such as the centrality, forward
        detectors, candidates, large samples in chunks, and ROOT files.

    Returns
    -------
    awkward.Array
        Events x tracks: `vector` records with pt, phi, eta, mass, charge and pdg.

    Examples
    --------
    Pairs of tracks that share their azimuth raise v{2}, and not v{4}:

    >>> import anisoflow as af
    >>> flow = af.Cumulants().fill(af.toy(4000, 200, v2=0.15, pairs=100, flat=True))
    >>> print(flow.vn(2, order=2).value > 0.16, f"{flow.vn(2, order=4).value:.2f}")
    True 0.15
    """
    return ToyModel(multiplicity, v1=v1, v2=v2, v3=v3, **settings).sample(events, seed).tracks
