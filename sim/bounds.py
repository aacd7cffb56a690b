"""The paper's closed-form bounds on the SER of ML detection over Rician fading."""

import numpy as np
from numpy.typing import NDArray

from sim.amplitudes import rician_mean
from sim.errors import Streams
from sim.link import Link, check_level
from sim.mapping import psk_symbols
from sim.units import from_db


def ser_bound(link: Link, power_dbm: float) -> Streams[float]:
    """The union bound, with each pair's chance taken as M(-P/4N)/12 + M(-P/3N)/4.

    M is the moment generating function of the pair's squared distance, and N the mean noise of
    the pattern sent. Sums of element gains and |g| are taken to be Gaussian. With these two
    approximations the bound is not strict, and it can exceed 1.

    >>> from sim.schemes import build
    >>> round(ser_bound(Link(build("apsk", (4, 12), 4, 128)), 8).overall, 6)
    0.001897
    """
    if link.antennas != 1:
        raise ValueError("the bound is for one transmit antenna")
    check_level("the power", power_dbm)
    mean, variance = _principal_axes(link)
    snr = from_db(float(power_dbm)) / link.mean_noise_mw[:, None]

    def mgf(t: NDArray[np.float64]) -> NDArray[np.float64]:
        spread = 1 - 2 * t * variance
        return np.asarray(np.prod(np.exp(t * mean**2 / spread) / np.sqrt(spread), axis=0))

    # Turning both words by the same x changes nothing, so x = 1 stands for every x sent.
    chance = (mgf(-snr / 4) / 12 + mgf(-snr / 3) / 4) / link.scheme.patterns
    other_pattern = ~np.eye(link.scheme.patterns, dtype=bool)
    active = float(chance[1:].sum())
    return Streams(
        active,
        float(chance[:, other_pattern].sum()),
        active + float(chance[0, other_pattern].sum()),
    )


def _principal_axes(link: Link) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and variance of field[p] - x·field[q] along its two independent directions.

    Both have the shape (2, A, P, P), for x, p and q. On these axes the paper's
    det(I - 2tBΣ)^(-1/2)·exp(t·āᵀ(I - 2tBΣ)⁻¹Bā) is a product of two scalar terms.
    """
    one, sizes = rician_mean(link.geometry.rician_k), np.array(link.groups[1])
    weights, x = link.coefficients, psk_symbols(link.scheme.psk)[:, None, None]
    fields = weights @ np.append(sizes * one**2, one)
    scaled = weights * np.append(sizes * (1 - one**4), 1 - one**2)
    covariance, pseudo = scaled @ weights.conj().T, scaled @ weights.T

    own, own_pseudo = covariance.diagonal().real, pseudo.diagonal()
    total = own[:, None] + own - 2 * (covariance * x.conj()).real
    excess = own_pseudo[:, None] + x**2 * own_pseudo - 2 * x * pseudo
    mean = (fields[:, None] - x * fields) * np.exp(-0.5j * np.angle(excess))
    variance = np.stack([total + np.abs(excess), total - np.abs(excess)]) / 2
    return np.stack([mean.real, mean.imag]), variance.clip(0)
