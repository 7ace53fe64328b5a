"""Energy spectra, and square roots of the spectral tensor."""

import math
from functools import cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc.site.fields import Model, Positive, SettingError
from streamproc_simulators.ambit.noise import Array, Basis

KOLMOGOROV = 1.7


class Turbulence(Model):
    """The shape and statistics of a turbulent field, its strength aside."""

    length_scale: Annotated[float, Field(ge=0.01, le=1e5)] = 50.0
    """The von Kármán scale L in metres."""
    spectrum: Literal["von_karman", "matern", "shkarofsky"] = "von_karman"
    """The form of the energy spectrum."""
    smoothness: Annotated[float, Field(ge=0.2, le=3)] = 1 / 3
    """ν of the Matérn and Shkarofsky spectra."""
    inner_scale: Positive | None = None
    """λ of the Shkarofsky spectrum, in metres."""
    gamma: Annotated[float, Field(ge=0, le=6)] = 0.0
    """Mann's shear distortion Γ. 0 is isotropic."""
    kernel: Literal["causal", "even", "odd"] = "causal"
    """Three-dimensional fields have no causal kernel, and take the odd one in its place."""
    basis: Basis = "gaussian"
    """The distribution of the noise that is convolved."""
    basis_kurtosis: Annotated[float, Field(gt=3, le=1000)] = 12.0
    """Kurtosis of one cell's noise in the NIG basis."""
    intermittency: Annotated[float, Field(ge=0, le=0.6)] = 0.2
    """The exponent τ(1,1) of the volatility. 0 turns the modulation off."""
    cascade_seed: Literal["nig", "normal"] = "nig"
    """The distribution from which the logarithm of the volatility is summed."""
    cascade_scale: Annotated[float, Field(gt=0, le=1e5)] | None = None
    """Metres over which the volatility decorrelates. By default, L."""

    @model_validator(mode="after")
    def _parameters_suit_the_spectrum(self) -> Self:
        if (self.spectrum == "shkarofsky") != (self.inner_scale is not None):
            raise SettingError("inner_scale and spectrum: shkarofsky go together. Give both or neither.")
        if self.spectrum == "von_karman" and self.smoothness != 1 / 3:
            raise SettingError("von Kármán's is 1/3. Add spectrum: matern to choose another.", "smoothness")
        return self

    def energy(self, k: Array) -> Array:
        """E(k) for ε = 1. Every Matérn spectrum has the variance of von Kármán's (A.16)."""
        nu, length = self.smoothness, self.length_scale
        level = math.gamma(nu + 2.5) / math.gamma(nu) * math.gamma(1 / 3) / math.gamma(17 / 6)
        kl2 = (k * length) ** 2
        energy = KOLMOGOROV * length ** (5 / 3) * level * (kl2 / (1 + kl2)) ** 2 * (1 + kl2) ** (-nu - 0.5)
        if self.inner_scale:
            from scipy.special import kv

            z, order = self.inner_scale / length * np.sqrt(1 + kl2.astype(np.float64)), nu + 2.5
            energy = energy * z**order * kv(order, z) / (2 ** (order - 1) * math.gamma(order))
        return np.asarray(energy)

    def root(self, k1: Array, k2: Array, k3: Array) -> Array:
        """A real Q with QQᵀ = Φ(k), of shape (3, 3, ...). Each of its columns is normal to k.

        It is the even root (A.9) for the even kernel, and else the odd one (A.10), which must be
        multiplied by i to give a real field. Shear distorts it as in Mann (1994).
        """
        k1, k2, k3 = np.broadcast_arrays(k1, k2, k3)
        tiny = 1e-6 / self.length_scale
        k1 = np.where(k1 == 0, tiny, k1)  # the distortion has a limit there, but its formula does not
        flat = k1 * k1 + k2 * k2
        square = flat + k3 * k3
        stretch = self.gamma * _lifetime(np.sqrt(square) * self.length_scale) if self.gamma else 0.0
        k30 = k3 + stretch * k1
        square0 = flat + k30 * k30
        size0 = np.sqrt(square0)
        amplitude = np.sqrt(self.energy(size0) / (4 * np.pi * square0))
        x, y, z = k1 / size0, k2 / size0, k30 / size0
        zero = np.zeros_like(x)
        if self.kernel == "even":
            rows = [[1 - x * x, -x * y, -x * z], [-x * y, 1 - y * y, -y * z], [-x * z, -y * z, 1 - z * z]]
        else:
            rows = [[zero, z, -y], [-z, zero, x], [y, -x, zero]]
        root = np.array(rows)
        root *= amplitude
        if self.gamma:
            across = np.sqrt(flat)
            c1 = stretch * k1 * k1 * (flat - k30 * k3) / (square * flat)
            c2 = k2 * square0 / (flat * across) * np.arctan2(stretch * k1 * across, flat + k30 * k3)
            root[0] += (c1 - c2 * k2 / k1) * root[2]
            root[1] += (c1 * k2 / k1 + c2) * root[2]
            root[2] *= square0 / square
        return root


@cache
def _lifetime_table() -> tuple[Array, Array]:
    from scipy.special import hyp2f1

    kl = np.logspace(-6, 8, 1401)
    return np.log(kl), np.log(kl ** (-2 / 3) / np.sqrt(hyp2f1(1 / 3, 17 / 6, 4 / 3, -(kl**-2.0))))


def _lifetime(kl: Array) -> Array:
    """Mann's eddy lifetime in units of Γ over the shear."""
    return np.asarray(np.exp(np.interp(np.log(kl), *_lifetime_table())), kl.dtype)
