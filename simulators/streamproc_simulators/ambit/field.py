"""Three-dimensional ambit fields."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from streamproc.core.jit import kernel, kernel_part
from streamproc_simulators.ambit.cascade import Cascade
from streamproc_simulators.ambit.noise import Array, Blocks, Key, generator, white
from streamproc_simulators.ambit.projection import resolved_share
from streamproc_simulators.ambit.spectra import Turbulence

_TAPS = 32  # planes that a level's kernel spans along the wind
_LENGTH = 128  # planes transformed at a time
_PLANES = _LENGTH - _TAPS


def _wavenumbers(
    shape: tuple[int, int, int], spacing: tuple[float, float, float]
) -> tuple[Array, Array, Array]:
    k1, k2 = (2 * np.pi * fft.fftfreq(n, step) for n, step in zip(shape[:2], spacing, strict=False))
    return k1[:, None, None], k2[None, :, None], 2 * np.pi * fft.rfftfreq(shape[2], spacing[2])[None, None, :]


def _filter(root: Array, noise: Array, even: bool) -> Array:
    """Convolve noise of shape (3, x, y, z) with the kernel whose spectrum is `root`."""
    driving = fft.rfftn(noise, axes=(1, 2, 3))
    velocity = root[:, 0] * driving[0] + root[:, 1] * driving[1] + root[:, 2] * driving[2]
    return np.asarray(fft.irfftn(velocity if even else 1j * velocity, noise.shape[1:], axes=(1, 2, 3)))


def periodic_box(
    turbulence: Turbulence, shape: tuple[int, int, int], spacing: tuple[float, float, float], seed: int = 0
) -> Array:
    """A box on one grid, of shape (3, x, y, z), in single precision. It lacks all scales beyond its own."""
    k1, k2, k3 = (k.astype(np.float32) for k in _wavenumbers(shape, spacing))
    root = np.empty((3, 3, shape[0], shape[1], k3.size), np.float32)
    planes = max(2**15 // (shape[1] * k3.size), 1)  # few enough to stay in the processor's cache
    for start in range(0, shape[0], planes):
        root[:, :, start : start + planes] = turbulence.root(k1[start : start + planes], k2, k3)
    root *= math.sqrt((2 * np.pi) ** 3 / math.prod(spacing))
    # Under shear the tensor peaks on the k₁ axis, far more narrowly than a cell that would stand for it.
    root[:, :, :, 0, 0] = 0
    for axis, n in enumerate(shape):
        if n % 2 == 0:  # a Nyquist wave has no direction to be normal to
            np.moveaxis(root, axis + 2, 0)[n // 2] = 0
    noise = white(generator(seed, "box"), turbulence.basis, turbulence.basis_kurtosis, (3, *shape))
    span = (turbulence.cascade_scale or turbulence.length_scale) / spacing[0]
    variance = Cascade((seed, "box"), turbulence.intermittency, span, turbulence.cascade_seed).read(
        0, shape[0]
    )
    noise *= np.sqrt(variance)[:, None, None]
    return _filter(root, noise, turbulence.kernel == "even")


@kernel_part
def _spline_weights(position: float, weights: Array) -> int:
    """Fill in the cubic B-spline's weights of the four nodes round a position. Returns the first node."""
    node = math.floor(position)
    t = position - node
    weights[0], weights[3] = (1 - t) ** 3 / 6, t**3 / 6
    weights[1] = 2 / 3 - t * t + t**3 / 2
    weights[2] = 1 - weights[0] - weights[1] - weights[3]
    return node - 1


@kernel
def _gather(
    planes: Array, first: int, centres: Array, axes: Array, offsets: Array, weights: Array, out: Array
) -> None:
    """Add to `out` the weighted velocities at `offsets` along each axis from each centre, all in cells."""
    wx, wy, wz = np.empty(4), np.empty(4), np.empty(4)
    y_mask, z_mask = planes.shape[1] - 1, planes.shape[2] - 1
    for n in range(len(centres)):
        u = v = w = 0.0
        for p in range(len(offsets)):
            i = _spline_weights(centres[n, 0] + offsets[p] * axes[n, 0], wx) - first
            j = _spline_weights(centres[n, 1] + offsets[p] * axes[n, 1], wy)
            k = _spline_weights(centres[n, 2] + offsets[p] * axes[n, 2], wz)
            for a in range(4):
                for b in range(4):
                    share, y = weights[p] * wx[a] * wy[b], (j + b) & y_mask
                    for c in range(4):
                        weight, z = share * wz[c], (k + c) & z_mask
                        u += weight * planes[i + a, y, z, 0]
                        v += weight * planes[i + a, y, z, 1]
                        w += weight * planes[i + a, y, z, 2]
        out[n, 0] += u
        out[n, 1] += v
        out[n, 2] += w


def level_spacings(turbulence: Turbulence, spacing: float) -> list[float]:
    """The grid spacing of each level. Shear draws eddies out, and so needs coarser ones."""
    coarsest = turbulence.length_scale * (16 if turbulence.gamma else 0.5)
    return [spacing * 2**level for level in range(max(math.ceil(math.log2(coarsest / spacing)), 0) + 1)]


def field_bytes(turbulence: Turbulence, spacing: float, cells: tuple[int, int], extent: float) -> float:
    """About how much memory a `Field` needs to be sampled over `extent` metres along the wind."""
    planes = sum(2 * extent / step + 4 * _LENGTH for step in level_spacings(turbulence, spacing))
    return 12 * math.prod(cells) * (planes + 16 * _LENGTH)


class Field:
    """A frozen field that is endless along the wind, and can be sampled anywhere.

    A partition of unity splits the kernel into octaves of wavenumber (Hedevang 2012, A.A). Each level has
    its own noise on its own grid, twice as coarse as the last, so memory grows with the logarithm of the
    range of scales. A level repeats across the wind after `cells` (y, z; powers of two) of its spacing.
    Volatility varies along the wind only. What is finer than `spacing` comes from a `Line` with `grid`.
    """

    def __init__(
        self, key: Key, turbulence: Turbulence, spacing: float, cells: tuple[int, int] = (32, 32)
    ) -> None:
        if any(n < 8 or n & (n - 1) for n in cells):
            raise ValueError(f"cells must be powers of two from 8 up, not {cells}")
        self._key, self._turbulence, self._cells = key, turbulence, cells
        self.spacings = level_spacings(turbulence, spacing)
        span = (turbulence.cascade_scale or turbulence.length_scale) / spacing
        self._volatility = Cascade((*key, "cascade"), turbulence.intermittency, span, turbulence.cascade_seed)
        self._span = span
        self._levels = [
            Blocks(
                partial(self._block, self._root(level), Blocks(partial(self._noise, level), _TAPS)), _PLANES
            )
            for level in range(len(self.spacings))
        ]

    def sample(
        self,
        points: Array,
        axes: Array | None = None,
        stencil: Callable[[float], tuple[Array, Array]] | None = None,
        drift: Callable[[float], Array] | None = None,
        gain: Callable[[float], Array] | None = None,
    ) -> Array:
        """The velocity at `points`, both of shape (n, 3).

        With `stencil`, which gives offsets and weights for a grid spacing, it is the weighted sum along
        each point's unit vector in `axes`. `drift` gives, for a spacing, how far that level has moved, and
        `gain` the factor on that level at each point.
        """
        out = np.zeros((len(points), 3))
        axes = np.ascontiguousarray(out if axes is None else axes, np.float64)
        for spacing, level in zip(self.spacings, self._levels if len(points) else (), strict=False):
            offsets, weights = stencil(spacing) if stencil else (np.zeros(1), np.ones(1))
            centres = np.array(points, np.float64, order="C")
            if drift:
                centres[:, 0] -= drift(spacing)
            centres /= spacing
            reach = np.abs(offsets).max() / spacing * np.abs(axes[:, 0]).max() if stencil else 0.0
            first = math.floor(centres[:, 0].min() - reach) - 2
            planes = level.read(first, math.floor(centres[:, 0].max() + reach) + 4)
            part = np.zeros_like(out) if gain else out
            _gather(planes, first, centres, axes, offsets / spacing, weights, part)
            if gain:
                out += gain(spacing)[:, None] * part
        return out

    def _root(self, level: int) -> Array:
        spacing = self.spacings[level]
        k1, k2, k3 = _wavenumbers((_LENGTH, *self._cells), (spacing,) * 3)
        k = np.sqrt(k1 * k1 + k2 * k2 + k3 * k3)
        share = resolved_share(k, spacing)
        if level + 1 < len(self.spacings):
            share = (share - resolved_share(k, 2 * spacing)).clip(0)
        share[0, 0, 0] = 0
        # Divide by the spline's own smoothing, so that the interpolated field has the spectrum.
        smoothing = math.prod(np.sinc(part * spacing / (2 * np.pi)) ** 4 for part in (k1, k2, k3))
        gain = np.sqrt(share * (2 * np.pi / spacing) ** 3) / smoothing
        root = np.zeros((3, 3, *k.shape), np.float32)
        used = share > 1e-12
        root[:, :, used] = (
            self._turbulence.root(*(part[used] for part in np.broadcast_arrays(k1, k2, k3))) * gain[used]
        )
        # Cut the kernel to its taps, so that blocks meet without a seam.
        along = fft.ifft(root, axis=2)
        along[:, :, _TAPS // 2 + 1 : -_TAPS // 2] = 0
        return np.ascontiguousarray(fft.fft(along, axis=2).real)

    def _noise(self, level: int, n: int) -> Array:
        turbulence, fine = self._turbulence, 2**level
        shape = (_TAPS, 3, *self._cells)
        noise = white(generator(*self._key, level, n), turbulence.basis, turbulence.basis_kurtosis, shape)
        if turbulence.intermittency and fine < 8 * self._span:  # over longer cells it averages out
            variance = self._volatility.read(n * _TAPS * fine, (n + 1) * _TAPS * fine)
            noise *= np.sqrt(variance.reshape(_TAPS, fine).mean(axis=1))[:, None, None, None]
        return noise

    def _block(self, root: Array, noise: Blocks, n: int) -> Array:
        start = n * _PLANES - _TAPS // 2
        driving = noise.read(start, start + _LENGTH).transpose(1, 0, 2, 3)
        velocity = _filter(root, driving, self._turbulence.kernel == "even")
        return np.ascontiguousarray(velocity[:, _TAPS // 2 : -_TAPS // 2].transpose(1, 2, 3, 0))
