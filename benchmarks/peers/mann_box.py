"""Print hipersim's CPU seconds for a Mann box that is periodic in all directions."""

import time

from hipersim import MannTurbulenceField

for shape in ((32, 8, 8), (2048, 64, 64)):  # the first compiles
    began = time.process_time()
    MannTurbulenceField.generate(
        alphaepsilon=1.7,
        L=33.6,
        Gamma=3.9,
        Nxyz=shape,
        dxyz=(2, 2, 2),
        double_xyz=(False,) * 3,
        HighFreqComp=0,
        n_cpu=1,
    )
print(time.process_time() - began)
