"""Write the table of Mann spectra that the package ships, and measure its errors.

python -m benchmarks.mann_table
"""

import numpy as np

from streamproc.physics.turbulence import mann


def main():
    np.save(mann.TABLE_FILE, mann.compute_table().astype(np.float32))
    gammas = np.array([0.1, 1.1, 2.6, 3.9, 4.9])
    print("| k₁L | Largest error against a quadrature twice as fine |\n|---|---|")
    for k in (1.5e-4, 1.5e-3, 0.015, 0.15, 1.5, 15, 150, 1500):
        exact = mann.integrate_spectra(k, gammas, step=0.03)
        scale = np.column_stack((exact[:, :3], np.sqrt(exact[:, 0] * exact[:, 2])))
        worst = np.abs((mann.mann_spectra(k, 1, 1, gammas) - exact) / scale).max()
        print(f"| {k:g} | {worst:.2%} |")


if __name__ == "__main__":
    main()
