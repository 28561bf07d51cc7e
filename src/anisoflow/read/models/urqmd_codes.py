"""UrQMD's particle types as PDG codes, after its ityp2pdg.f."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, warn

# From the type that opens each family on: the multiplets, each in order of rising isospin.
_FAMILIES = {
    1: "2112,2212 12112,12212 1214,2124 22112,22212 32112,32212 2116,2216 12116,12216 21214,22124 "
    "42112,42212 31214,32124",
    14: "1218,2128",
    17: "1114,2114,2214,2224 31114,32114,32214,32224 1112,1212,2122,2222 11114,12114,12214,12224 "
    "11112,11212,12122,12222 1116,1216,2126,2226 21112,21212,22122,22222 21114,22114,22214,22224 "
    "11116,11216,12126,12226 1118,2118,2218,2228",
    27: "3122 13122 3124 23122 33122 13124 43122 53122 3126 13126 23124 3128 23126",
    40: "3112,3212,3222 3114,3214,3224 13112,13212,13222 13114,13214,13224 23112,23212,23222 "
    "3116,3216,3226 13116,13216,13226 23114,23214,23224 3118,3218,3228",
    49: "3312,3322 3314,3324 203312,203322 13314,13324 103316,103326 203316,203326 3334",
    100: "22 -211,111,211 221 223 -213,113,213 9010221 311,321 331 313,323 333 10311,10321 "
    "-9000211,9000111,9000211 30221 10313,10323 -20213,20113,20213 20223 40223 315,325 "
    "-215,115,215 225 335 20313,20323 -10213,10113,10213 10223",
    125: "100313,100323 -100213,100113,100213 100223 100333 30313,30323 -30213,30113,30213 "
    "30223 337",
    133: "421,411 423,413 443",
    138: "431 433",
}
_PYTHIA = 1000  # a particle from Pythia that UrQMD does not know has its PDG code, moved by this
_SPAN = 16


@functools.cache
def _table() -> dict[tuple[int, int], int]:
    table = {}
    for first, family in _FAMILIES.items():
        for ityp, multiplet in enumerate(family.split(), first):
            codes = multiplet.split(",")
            for iso3, code in zip(range(1 - len(codes), len(codes), 2), codes, strict=True):
                table[ityp, iso3], table[-ityp, -iso3] = int(code), -int(code)
    return table


def _code(ityp: int, iso3: int) -> int:
    if abs(ityp) > _PYTHIA:
        return ityp - _PYTHIA if ityp > 0 else ityp + _PYTHIA
    return _table().get((ityp, iso3), 0)


def pdg_codes(ityp: NDArray[Any], iso3: NDArray[Any]) -> NDArray[np.int64]:
    """The code of each (ityp, 2 I3); 0, with a warning, where there is none."""
    keys, index = np.unique(ityp * _SPAN + np.clip(iso3, -7, 7) + 8, return_inverse=True)
    codes = np.array([_code(key // _SPAN, key % _SPAN - 8) for key in keys.tolist()], np.int64)
    if not codes.all():
        warn(
            "Some of UrQMD's particle types have no PDG code, so they get pdg = 0. Their mass and "
            "charge are the file's. Select them by ityp.",
            DataWarning,
        )
    return codes[index]
