"""Write the tables of `streamproc.physics.lidar.shear_tables` that the package ships, in a minute.

python -m benchmarks.shear_tables
"""

import numpy as np
from scipy.interpolate import PchipInterpolator

from streamproc.physics.lidar import shear_tables as tables
from streamproc.physics.lidar.mann_beam import spectrum_along_beam
from streamproc.physics.lidar.probe import transfer
from streamproc.physics.turbulence.mann import mann_spectra

COARSE, FINE = np.geomspace(1e-3, 1e5, 65), np.geomspace(1e-4, 1e5, 1500)
PROBES = ("cw", "pulsed")


def increments(separations):
    """Weights [..., wavenumber] that turn a spectrum at `FINE` into D. Fast oscillations average out."""
    phase = np.multiply.outer(separations, FINE)
    return 4 * (1 - np.cos(phase) * np.exp(-((phase / 60) ** 4))) * FINE * np.log(FINE[1] / FINE[0])


WEIGHTS = increments(tables.SEPARATIONS / tables.SCALES[:, None])


def structure(beam, motion=(1, 0, 0)):
    """D[probe, Γ, scale, separation]."""
    found = np.empty((len(PROBES), len(tables.GAMMAS), *WEIGHTS.shape[:2]))
    for g, gamma in enumerate(tables.GAMMAS):
        along, shares = spectrum_along_beam(COARSE, beam, gamma, motion)
        for p, probe in enumerate(PROBES):
            spectra = (transfer(probe, 1 / tables.SCALES[:, None, None], along) * shares).sum(axis=2)
            smooth = PchipInterpolator(np.log(COARSE), np.log(spectra + 1e-300), axis=1)
            found[p, g] = np.einsum("srk,sk->sr", WEIGHTS, np.exp(smooth(np.log(FINE.clip(COARSE[0])))))
    return found


def stare(angle, roll):
    found = structure((np.cos(angle), np.sin(angle) * np.cos(roll), np.sin(angle) * np.sin(roll)))
    return np.log(found[:, 1:] / found[:, :1])


def cone(elevation):
    azimuths, level = np.radians(np.arange(15, 180, 30)), np.cos(elevation)
    around = np.array(
        [
            structure((level * np.cos(a), level * np.sin(a), np.sin(elevation)), (-np.sin(a), np.cos(a), 0))
            for a in azimuths
        ]
    )
    mean, harmonic = around.mean(axis=0), np.tensordot(2 * np.cos(azimuths), around, 1) / len(azimuths)
    return np.stack((np.log(mean[:, 1:] / mean[:, :1]), (harmonic / mean)[:, 1:]), axis=1)


def main():
    point = increments(tables.POINT_SEPARATIONS) @ mann_spectra(FINE, 1, 1, tables.GAMMAS[:, None])
    arrays = {"point": np.log(point[..., 1:3] / point[..., :1]), "along": np.log(point[..., 0])}
    stares = np.array([[stare(angle, roll) for roll in tables.ROLLS] for angle in tables.ANGLES])
    cones = np.array([cone(elevation) for elevation in tables.ELEVATIONS])
    for p, probe in enumerate(PROBES):
        arrays |= {f"stare_{probe}": stares[:, :, p], f"cone_{probe}": cones[:, p]}
    np.savez_compressed(tables.TABLE_FILE, **{name: x.astype(np.float16) for name, x in arrays.items()})


if __name__ == "__main__":
    main()
