"""Ordered MMSE successive detection of an interleaved OFDMA uplink. Equations are Poveda's.

User u of U sends on subcarriers u, u + U, ... Arrays have the symbols first, and each symbol is
a problem of its own. Offsets are in subcarrier spacings, with zero phase at the prefix's end.
"""

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator, cg

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.waveforms.qam import Qam

_RESIDUAL_OVER_NOISE = 1e-4
_MOST_STEPS = 300  # reached only when offsets put two users almost on the same subcarriers


def own_subcarriers(grid: Complex) -> Complex:
    """Each user's share of (..., users, subcarriers), as (..., users, subcarriers / users)."""
    *batch, users, _ = grid.shape
    return np.einsum("...uqu->...uq", grid.reshape(*batch, users, -1, users))


def spread(shares: Complex) -> Complex:
    """The reverse of `own_subcarriers`, with zeros on the other users' subcarriers."""
    *batch, users, _ = shares.shape
    return (shares[..., None] * np.eye(users)[:, None]).reshape(*batch, users, -1)


class Mixing:
    """The matrix G of (6), less the channel: from (symbols, users, share) data to samples.

    A user's signal repeats U times in a symbol, turned by the same angle each time. So G is a
    short FFT for each user and then a U by U matrix, and is never written out.
    """

    def __init__(self, offsets: Real, share: int) -> None:
        users = offsets.shape[1]
        turns = 2j * np.pi * (np.arange(users) + offsets)[..., None] / users
        self._ramps = np.exp(turns * np.arange(share) / share)
        self._repeats = np.exp(turns * np.arange(users)) / np.sqrt(users)
        self.coupling: Complex = self._repeats.conj() @ self._repeats.mT
        """(symbols, users, users): how alike two users' repeats are. Without offsets it is I."""

    def apply(self, grid: Complex) -> Complex:
        return (self._repeats.mT @ self._to_time(grid)).reshape(len(grid), -1)

    def adjoint(self, samples: Complex) -> Complex:
        return self._to_grid(self._repeats.conj() @ samples.reshape(self._ramps.shape))

    def gram(self, grid: Complex) -> Complex:
        return self._to_grid(self.coupling @ self._to_time(grid))

    def _to_time(self, grid: Complex) -> Complex:
        return scipy.fft.ifft(grid, norm="ortho") * self._ramps

    def _to_grid(self, periods: Complex) -> Complex:
        return scipy.fft.fft(periods * self._ramps.conj(), norm="ortho")


def detect(
    samples: Complex, channel: Complex, offsets: Real, noise_var: float, qam: Qam
) -> Complex:
    """Equalise the best user, decide it, subtract it, and go on to the next: (10) to (13).

    Takes (symbols, subcarriers) samples without their prefix, the (symbols, users, share) channel
    and (symbols, users) offsets. Gives the data as it was just before each decision.
    """
    mixing = Mixing(offsets, channel.shape[-1])
    matched = mixing.adjoint(samples)
    symbols = np.arange(len(samples))
    left, equalised = channel.copy(), np.empty_like(channel)
    for user in detection_order(mixing, channel, noise_var).T:
        turn = symbols, user
        equalised[turn] = _mmse(mixing, left, matched, noise_var)[turn]
        decided = np.zeros_like(channel)
        decided[turn] = qam.map(qam.demap(equalised[turn]))
        matched = matched - mixing.gram(channel * decided)
        left[turn] = 0
    return equalised


def detection_order(mixing: Mixing, channel: Complex, noise_var: float) -> Integers:
    """(symbols, users): by falling ratio of power to noise and what the other users leak."""
    powers = np.mean(np.abs(channel) ** 2, axis=-1)
    leaks = np.abs(mixing.coupling) ** 2 * (1 - np.eye(powers.shape[1]))
    return np.argsort(-powers / (np.einsum("suv,sv->su", leaks, powers) + noise_var))


def _mmse(mixing: Mixing, channel: Complex, matched: Complex, noise_var: float) -> Complex:
    """(12) by conjugate gradients, rescaled so that a symbol's size does not shrink in a fade.

    With its diagonal scaled to one, the system is no worse conditioned than the coupling.
    """
    power = np.abs(channel) ** 2
    scale = np.sqrt(power + noise_var)
    gains, loading = channel / scale, noise_var / scale**2

    def normal(flat: Complex) -> Complex:
        grid = flat.reshape(channel.shape)
        return gains.conj() * mixing.gram(gains * grid) + loading * grid

    solution, _ = cg(
        LinearOperator((channel.size, channel.size), normal, dtype=complex),
        (gains.conj() * matched).ravel(),
        rtol=0,
        atol=np.sqrt(_RESIDUAL_OVER_NOISE * noise_var * channel.size),
        maxiter=_MOST_STEPS,
    )
    return solution.reshape(channel.shape) * scale / np.maximum(power, 1e-30)
