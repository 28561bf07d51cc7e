"""The toy: events with known flow, in memory or in a ROOT file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError, suggestion
from anisoflow.outputs import TOY, TOY_TITLE, replacing
from anisoflow.simulate import shapes
from anisoflow.simulate.emission import Emission
from anisoflow.simulate.shapes import Floats
from anisoflow.simulate.species import HARMONICS, Species, check_count, check_number

if TYPE_CHECKING:
    import awkward as ak

_CHUNK_TRACKS = 2**18
_MAX_TRACKS_IN_MEMORY = 100_000_000
_SPECIES_KEYS = [field.name for field in fields(Species)]
_MODEL_KEYS = [
    "second",
    "fluctuations",
    "reaction_plane",
    "centrality_slope",
    "flat",
    "odd_v1",
    "rapidity_max",
]


def _species(settings: Mapping[str, Any], other_keys: list[str]) -> Species:
    for key in settings:
        if key not in _SPECIES_KEYS:
            hint = suggestion(key, _SPECIES_KEYS + other_keys)
            raise InputError(f"The toy has no setting {key!r} here.{hint}")
    return Species(**settings)


class ToyModel:
    """Events with known flow: their generator, and the truth to compare a measurement with.

    Use it in place of `anisoflow.toy` for the true flow in bins, for event columns such as the
    centrality, for more events than fit in memory, or for a ROOT file.

    Tracks follow ``dN/dphi = 1 + 2 sum_n v_n(pT, y) cos(n (phi - reaction plane))``, with a
    thermal pT spectrum and uniform rapidity. v_n rises with pT and falls slowly with ``|y|``.

    Parameters
    ----------
    multiplicity, v1, v2, v3, v4, pdg, pairs, pair_width, windows, fixed
        The main species: see `Species`. By default 200 pions with v2 = 0.06.
    second : dict, optional
        A second species, with the same keys; protons unless ``pdg`` is given. It takes no setting
        from the main species.
    fluctuations : dict, optional
        Bessel-Gaussian fluctuations, ``{n: sigma}``: each component of the event's flow vector has
        a Gaussian spread sigma. Then v{2}^2 = v^2 + 2 sigma^2, and v{4} = v{6} = v. A second
        species fluctuates in proportion (equally, where the main one's v_n is 0).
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
        fluctuations: Mapping[int, float] | None = None,
        reaction_plane: float | None = None,
        centrality_slope: float | None = None,
        flat: bool = False,
        odd_v1: bool = False,
        rapidity_max: float = 1.0,
        **species: Any,
    ) -> None:
        self._species = [_species({"multiplicity": multiplicity, **species}, _MODEL_KEYS)]
        for name, given in (("second", second), ("fluctuations", fluctuations)):
            if not isinstance(given, Mapping | None):
                raise InputError(f"The toy's {name} must be a dict; got {given!r}.")
        if second is not None:
            self._species.append(_species({"pdg": 2212, **second}, []))
        self._sigma = np.zeros(len(HARMONICS))
        for n, sigma in (fluctuations or {}).items():
            check_number("fluctuations", sigma, 0, 0.5)
            self._sigma[_row(n)] = sigma
        if reaction_plane is not None:
            check_number("reaction_plane", reaction_plane)
        if centrality_slope is not None:
            check_number("centrality_slope", centrality_slope, -1, 1)
        check_number("rapidity_max", rapidity_max, 0.01, 10)
        self._reaction_plane, self._slope = reaction_plane, centrality_slope
        self._shape = (rapidity_max, flat, odd_v1)
        self._most_tracks = max(sum(kind.multiplicity_range[1] for kind in self._species), 1)
        for kind in self._species:
            strongest = kind.flow[:, None] * (1 + abs(centrality_slope or 0) + 0j)
            Emission(kind, strongest, *self._shape).refuse_negative_density()

    def truth(
        self,
        n: int,
        *,
        pt: ArrayLike | None = None,
        rapidity: ArrayLike | None = None,
        second: bool = False,
    ) -> Floats:
        """The mean v_n of the emitted tracks, with respect to the reaction plane.

        Parameters
        ----------
        n : int
            The harmonic.
        pt, rapidity : array, optional
            Bin edges. The result has one dimension for each that is given, and NaN in a bin that
            no track reaches. One that is left out is integrated over.
        second : bool
            For the second species.
        """
        if second and len(self._species) == 1:
            raise InputError("This toy has no second species. Give one with second=.")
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
        flow = self._species[second].flow[_row(n)] * np.outer(in_pt, in_y)
        return flow[0 if pt is None else slice(None), 0 if rapidity is None else slice(None)]

    def chunks(self, events: int, seed: int = 0) -> Iterator[ak.Array]:
        """Yield the events a few hundred thousand tracks at a time, laid out as by `sample`."""
        check_count("number of events", events)
        check_count("seed", seed)
        step = max(_CHUNK_TRACKS // self._most_tracks, 1)
        for start in range(0, max(events, 1), step):
            yield self._chunk(min(step, events - start), np.random.default_rng([seed, start]))

    def sample(self, events: int, seed: int = 0) -> ak.Array:
        """One record for each event: ``tracks``, ``reaction_plane`` and, if set, ``centrality``."""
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
        ``pdg``, and the event columns of `sample`. Real numbers are in single precision.
        It replaces an earlier toy file, but any other file only with ``overwrite=True``.
        Without ``compress`` the file is twice as large, and is written three times as fast.
        """
        import awkward as ak
        import uproot

        tracks = 0
        with (
            replacing(path, TOY, overwrite=overwrite) as temporary,
            temporary.open("w+b") as stream,
            uproot.recreate(stream, compression=uproot.ZLIB(1) if compress else None) as file,
        ):
            tree = None
            for chunk in self.chunks(events, seed):
                columns = {
                    name: ak.values_astype(chunk[name], np.float32)
                    for name in chunk.fields
                    if name != "tracks"
                }
                columns["tracks"] = ak.zip(
                    {
                        name: ak.values_astype(values, "i4" if name in ("charge", "pdg") else "f4")
                        for name, values in zip(
                            chunk.tracks.fields, ak.unzip(chunk.tracks), strict=True
                        )
                    }
                )
                if tree is None:
                    tree = file.mktree(
                        "events",
                        {name: values.type.content for name, values in columns.items()},
                        title=TOY_TITLE,
                        field_name=lambda _, inner: inner,
                    )
                if len(chunk):
                    tree.extend(columns)
                tracks += int(ak.sum(ak.num(chunk.tracks)))
        return tracks

    def _chunk(self, size: int, rng: np.random.Generator) -> ak.Array:
        import awkward as ak
        import vector.backends.awkward

        columns = {"reaction_plane": rng.uniform(-np.pi, np.pi, size)}
        if self._reaction_plane is not None:
            columns["reaction_plane"][:] = self._reaction_plane
        turn = np.exp(1j * np.outer(HARMONICS, columns["reaction_plane"]))
        if self._slope is not None:
            columns["centrality"] = rng.uniform(0, 100, size)
            turn *= 1 + self._slope * (columns["centrality"] - 50) / 50
        real, imaginary = rng.normal(size=(2, *turn.shape))
        noise = self._sigma[:, None] * (real + 1j * imaginary)
        main = self._species[0].flow
        parts = []
        for kind in self._species:
            share = np.divide(kind.flow, main, out=np.ones_like(main), where=main != 0)
            flow = (kind.flow[:, None] + share[:, None] * noise) * turn
            parts.append(Emission(kind, flow, *self._shape).tracks(rng))
        tracks = parts[0]
        if len(parts) > 1 or self._species[0].pairs:
            order = np.argsort(np.concatenate([part["event"] for part in parts]), kind="stable")
            tracks = {key: np.concatenate([part[key] for part in parts])[order] for key in tracks}
        counts = np.bincount(tracks.pop("event"), minlength=size)
        behavior = vector.backends.awkward.behavior
        records = ak.zip(tracks, with_name="Momentum4D", behavior=behavior)
        return ak.Array({"tracks": ak.unflatten(records, counts), **columns}, behavior=behavior)


def _row(n: int) -> int:
    if n not in HARMONICS:
        raise InputError(f"The toy has the harmonics 1 to {HARMONICS[-1]}; got {n!r}.")
    return HARMONICS.index(n)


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
        ``odd_v1``, ``rapidity_max``. That class also gives the true flow in bins, event columns
        such as the centrality, large samples in chunks, and ROOT files.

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
