"""Writers of the event generators' formats, with the field widths of their own sources."""

import bz2
import gzip
import lzma
import math
import struct
import warnings
from typing import NamedTuple

import awkward as ak
import numpy as np

import anisoflow as af

# The mass, the charge, and UrQMD's type and twice the isospin.
SPECIES = {
    211: (0.138, 1, 101, 2),
    -211: (0.138, -1, 101, -2),
    111: (0.138, 0, 101, 0),
    -321: (0.494, -1, -106, -1),
    2212: (0.938, 1, 1, 1),
    2112: (0.938, 0, 1, -1),
    -2212: (0.938, -1, -1, -1),
    3122: (1.116, 0, 27, 0),
}


class Particle(NamedTuple):
    pdg: int
    px: float
    py: float
    pz: float
    collisions: int = 1

    @property
    def mass(self):
        return SPECIES[self.pdg][0] if self.pdg in SPECIES else 10.0

    @property
    def charge(self):
        return SPECIES[self.pdg][1] if self.pdg in SPECIES else self.pdg // 10_000 % 1000

    @property
    def energy(self):
        return math.hypot(self.px, self.py, self.pz, self.mass)


class Collision(NamedTuple):
    particles: list[Particle]
    b: float = 5.0
    angle: float = 0.0
    weight: float = 1.0


def collisions(events=6, multiplicity=8, seed=0, v2=0.1):
    """Momenta have three decimals, which every format holds."""
    rng = np.random.default_rng(seed)
    made = []
    for _ in range(events):
        phi = rng.uniform(-np.pi, np.pi, multiplicity)
        phi, pt = phi - v2 * np.sin(2 * phi), rng.uniform(0.2, 2, multiplicity)
        momenta = np.round([pt * np.cos(phi), pt * np.sin(phi), rng.normal(size=multiplicity)], 3)
        codes = rng.choice(list(SPECIES), multiplicity).tolist()
        particles = list(map(Particle, codes, *momenta.tolist()))
        made.append(Collision(particles, round(rng.uniform(0, 14), 2)))
    return made


def fortran(value, width, digits, zero="0"):
    """Fortran's Ew.d, in which an exponent of three digits takes the place of the E."""
    mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
    power = int(exponent) + 1 if value else 0
    sign = "-" + zero if value < 0 else "0"
    text = f"{sign}.{mantissa.replace('.', '')}{'E' * (abs(power) < 100)}{power:+03d}"
    return text.rjust(width)


def _text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def _earlier(event):
    """Another snapshot, which must not be read."""
    return [p._replace(px=p.py + 1) for p in event.particles[1:]]


def oscar2013(events, *, extended=False, ensembles=1, snapshots=False):
    more = " ncoll form_time xsecfac proc_id_origin proc_type_origin time_last_coll" * extended
    more += " pdg_mother1 pdg_mother2" * extended
    magic = "#!OSCAR2013" + "Extended" * extended
    lines = [f"{magic} particle_lists t x y z mass p0 px py pz pdg ID charge{more}"]
    lines += ["# Units: fm fm fm fm GeV GeV GeV GeV GeV none none e", "# SMASH-3.2"]

    def block(label, kind, particles):
        lines.append(f"# event {label} {kind} {len(particles)}")
        lines.extend(
            f"200 {97 * p.px:g} {97 * p.py:g} {97 * p.pz:g} {p.mass:g} {p.energy:.9g} {p.px:.9g} "
            f"{p.py:.9g} {p.pz:.9g} {p.pdg} {i} {p.charge}"
            + f" {p.collisions} 0 1 0 0 0 0 0"
            * extended
            for i, p in enumerate(particles)
        )

    for number in range(-(-len(events) // ensembles)):
        together = events[number * ensembles :][:ensembles]
        labels = [f"{number}" + f" ensemble {k}" * (ensembles > 1) for k in range(len(together))]
        for kind in ("in", "out") * snapshots:
            for label, event in zip(labels, together, strict=True):
                block(label, kind, _earlier(event))
        for label, event in zip(labels, together, strict=True):
            block(label, "out", event.particles)
            lines.append(
                f"# event {label} end 0 impact {event.b:7.3f} scattering_projectile_target yes"
            )
    return _text(lines)


def smash_binary(events, *, version=10, extended=False, snapshots=True):
    parts = [b"SMSH", struct.pack("<HHI", version, extended, 5), b"SMASH"]
    more = struct.pack("<2d2id2i", *[0] * 7) + bytes(4 * min(max(version - 7, 0), 2))
    for number, event in enumerate(events):
        label = struct.pack("<2i", number, 0) if version >= 10 else b""
        for particles in [_earlier(event)] * snapshots + [event.particles]:
            parts += [b"p", label, struct.pack("<I", len(particles))]
            for i, p in enumerate(particles):
                numbers = 200, 1, 2, 3, p.mass, p.energy, p.px, p.py, p.pz, p.pdg, i, p.charge
                parts += [struct.pack("<9d3i", *numbers)]
                parts += [struct.pack("<i", p.collisions), more] * extended
        parts += [b"f", label or struct.pack("<i", number), struct.pack("<d?", event.b, False)]
    return b"".join(parts)


def oscar1997(events):
    lines = ["OSC1997A    ", "final_id_p_x", "   UrQMD  3.4   ( 12, 6)+( 12, 6)  eqsp  0.2E+01  1"]
    for number, event in enumerate(events, 1):
        lines.append(
            f"{number:10d}  {len(event.particles):10d}  {event.b:8.3f}  {event.angle:8.3f}"
        )
        for i, p in enumerate(event.particles, 1):
            reals = (p.px, p.py, p.pz, p.energy, p.mass, 1, -2, 1e-120, 30)
            lines.append(f"{i:10d}  {p.pdg:10d}" + "".join(fortran(x, 14, 6, "") for x in reals))
    return _text(lines)


def oscar1999(events):
    lines = ["# OSC1999A", "# final_id_p_x", "# SMASH-2.0.2"]
    lines += ["# End of event: 0 0 event_number impact_parameter", "#"]
    for number, event in enumerate(events):
        for opening, particles in (("0 {}", event.particles[1:]), ("{} 0", event.particles)):
            lines.append(f"{opening.format(len(particles))} {number}")
            lines += [
                f"{i} {p.pdg} 0 {p.px:g} {p.py:g} {p.pz:g} {p.energy:g} {p.mass:g} 1 2 3 200"
                for i, p in enumerate(particles)
            ]
        lines.append(f"0 0 {number} {event.b:7.3f}")
    return _text(lines)


def urqmd(events, *, file=14):
    lines = []
    for number, event in enumerate(events, 1):
        lines += [
            f"UQMD   version:       30400   1000  30400  output_file  {file}",
            "projectile:  (mass, char)  197  79   target:  (mass, char)  197  79 ",
            f"impact_parameter_real/min/max(fm):  {event.b:6.2f}  0.00 14.00  total_cross_section",
            f"event# {number:9d} random seed: 5   total_time(fm/c):  40 Delta(t)_O(fm/c): 20.000",
            *["op" + "  0  " * 15] * 3,
            "pvec: r0 rx ry rz p0 px py pz m ityp 2i3 chg lcl#  ncl or",
        ]
        for time, particles in ((20, _earlier(event)), (40, event.particles)):
            lines += [f"{len(particles):12d}{time:12d}", "       1" * 8]
            for p in particles:
                reals = (time, 1, -2e-101, 3, p.energy, p.px, p.py, p.pz, p.mass)
                _, charge, ityp, iso3 = SPECIES[p.pdg]
                lines.append(
                    "".join(fortran(x, 16, 8) for x in reals)
                    + f"{ityp:11d}{iso3:3d}{charge:3d}{7:9d}{p.collisions:5d}"
                    + f"{20 * bool(p.collisions):4d}"
                    + fortran(0.5, 16, 8) * 8 * (file == 13)
                )
    return _text(lines)


def ampt(events):
    lines = []
    for number, event in enumerate(events, 1):
        lines.append(
            f"{number:7d}{1:7d}{len(event.particles):7d}{event.b:10.4f}     "
            f"  47  43   2  45   9  34     {event.angle:7.4f}"
        )
        lines += [
            f"{p.pdg:6d} {p.px:8.3f} {p.py:8.3f} {p.pz:11.4f} {p.mass:6.3f}"
            "    10.91 -.40E+01 ********     0.20"
            for p in event.particles
        ]
    return _text(lines)


def _momentum(p, unit):
    return " ".join(f"{x * unit:.16e}" for x in (p.px, p.py, p.pz, p.energy, p.mass))


_BEAM = Particle(2212, 0, 0, 100)


def hepmc2(events):
    lines = ["", "HepMC::Version 2.06.09", "HepMC::IO_GenEvent-START_EVENT_LISTING"]
    for number, event in enumerate(events):
        unit = (1, 1000)[number % 2]
        lines += [
            f"E {number} 0 -1 -1 -1 0 0 1 1 0 1 77 1 {event.weight!r}",
            f"U {'GEV' if unit == 1 else 'MEV'} MM",
            f"H 2 2 1 2 -1 -1 -1 -1 -1 {event.b:e} {event.angle:e} -1 -1",
            f"V -1 0 0 0 0 0 1 {len(event.particles)} 0",
            f"P 1 2212 {_momentum(_BEAM, unit)} 4 0 0 -1 0",
        ]
        lines += [
            f"P {i} {p.pdg} {_momentum(p, unit)} 1 0 0 0 {'1 1 501' if i % 2 else '0'}"
            for i, p in enumerate(event.particles, 2)
        ]
    return _text([*lines, "HepMC::IO_GenEvent-END_EVENT_LISTING"])


def hepmc3(events):
    lines = ["HepMC::Version 3.02.05", "HepMC::Asciiv3-START_EVENT_LISTING", "W Weight"]
    for number, event in enumerate(events):
        unit, tag = ((1, "v0 2 3 1 3 -1 -1"), (1000, "v1 2 3 1 3"))[number % 2]
        lines += [
            f"E {number} 1 {len(event.particles) + 1}",
            f"U {'GEV' if unit == 1 else 'MEV'} MM",
            f"W {event.weight!r}",
            f"A 0 GenHeavyIon {tag} -1 -1 -1 {event.b} {event.angle} -1 -1 -1 -1 -1 -1 -1 0 0",
            f"P 1 0 2212 {_momentum(_BEAM, unit)} 4",
        ]
        lines += [
            f"P {i} 1 {p.pdg} {_momentum(p, unit)} 1" for i, p in enumerate(event.particles, 2)
        ]
    return _text([*lines, "HepMC::Asciiv3-END_EVENT_LISTING"])


def jetscape(events):
    lines = ["#\tJETSCAPE_FINAL_STATE\tv2\t|\tN\tpid\tstatus\tE\tPx\tPy\tPz"]
    for number, event in enumerate(events, 1):
        lines.append(
            f"#\tEvent\t{number}\tweight\t{event.weight:.15g}\tEPangle\t{event.angle:g}"
            f"\tN_hadrons\t{len(event.particles)}"
        )
        lines += [
            f"{i} {p.pdg} {11 * (i % 2)} {p.energy:g} {p.px:g} {p.py:g} {p.pz:g}"
            for i, p in enumerate(event.particles)
        ]
    return _text([*lines, "#\tsigmaGen\t2.4e-06\tsigmaErr\t9.7e-07"])


def table(events, delimiter=","):
    rows = [("event", "px", "py", "pz", "mass", "pdg")]
    rows += [(k, *p[1:4], p.mass, p.pdg) for k, event in enumerate(events) for p in event.particles]
    return _text(delimiter.join(map(str, row)) for row in rows)


def parquet(events, **options):
    import pyarrow as pa
    import pyarrow.parquet

    columns = {
        name: pa.array(
            [[getattr(p, name) for p in event.particles] for event in events],
            pa.list_(pa.int32() if name == "pdg" else pa.float64()),
        )
        for name in ("px", "py", "pz", "mass", "pdg")
    }
    pyarrow.parquet.write_table(pa.table(columns), sink := pa.BufferOutputStream(), **options)
    return sink.getvalue().to_pybytes()


#: Each writer, and which of a collision's own values it keeps.
GENERATORS = {
    "oscar2013": (oscar2013, "b"),
    "ensembles": (lambda x: oscar2013(x, extended=True, ensembles=3, snapshots=True), "b"),
    "smash_binary": (smash_binary, "b"),
    "smash_binary_7": (lambda x: smash_binary(x, version=7, extended=True), "b"),
    "smash_binary_9": (lambda x: smash_binary(x, version=9, extended=True), "b"),
    "oscar1997": (oscar1997, "b angle"),
    "oscar1999": (oscar1999, "b"),
    "f13": (lambda x: urqmd(x, file=13), "b"),
    "f14": (urqmd, "b"),
    "ampt": (ampt, "b angle"),
    "hepmc2": (hepmc2, "b angle weight"),
    "hepmc3": (hepmc3, "b angle weight"),
    "jetscape": (jetscape, "angle weight"),
}


def _zstd(content):
    import cramjam

    return bytes(cramjam.zstd.compress(content))


COMPRESSIONS = {"gzip": gzip.compress, "xz": lzma.compress, "bzip2": bz2.compress, "zstd": _zstd}


def written(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    return path


def everything(files, **settings):
    return ak.concatenate(list(af.iterate(files, **settings)))


def momenta(events):
    """The px of each track of each event, from what was read or from what was written."""
    if isinstance(events, ak.Array):
        return events.tracks.px.tolist()
    return [[p.px for p in event.particles] for event in events]


def pair_cumulant(events, n=2):
    """c_n{2} from every pair, for lists of particles."""
    pairs = [
        math.cos(n * (math.atan2(a.py, a.px) - math.atan2(b.py, b.px)))
        for particles in events
        for i, a in enumerate(particles)
        for b in particles[:i]
    ]
    return sum(pairs) / len(pairs)


def measured(flow):
    with warnings.catch_warnings(action="ignore", category=af.StatisticsWarning):
        return flow.cn(2, 2, acceptance="uniform").value
