"""A blind first estimate of the carrier offsets in an interleaved OFDMA uplink.

User u of U repeats itself every N / U samples, turned by (u + offset) / U of a cycle. Samples that
far apart are therefore a snapshot of U tones, as an antenna array would see U directions. The
body of a symbol gives snapshots of U samples, which tell the offsets' differences. The prefix
lengthens some to U + 1, which tells what they have in common. No decision is taken, so nothing can
lock a quadrant away.
"""

import numpy as np

from fadeloop.arrays import Complex, Mask, Real

_CANDIDATES = np.linspace(-0.49, 0.49, 50)
# A search that moves one user at a time can give each user its neighbour's tone, and cannot
# undo that. So it runs from offsets presumed low and presumed high, and the likelier end wins.
_PRESUMPTIONS = (_CANDIDATES < 0.1, _CANDIDATES > -0.1)
# The least noise variance in each sweep: a sharp likelihood would trap the early ones.
_NOISE_FLOORS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4)


def coarse_offsets(symbols: Complex, taps: Complex, prefix: int, noise_var: float) -> Real:
    """The (symbols, users) offsets within half a spacing that best explain the snapshots.

    Takes (symbols, prefix + subcarriers) samples and (symbols, users, taps) of channel. It treats
    the signals as Gaussian, and maximises their likelihood over one user at a time.
    """
    counts, measured, echoes = _snapshots(symbols, taps, prefix)
    powers = np.sum(np.abs(taps) ** 2, axis=-1) / taps.shape[1]
    ends = [_search(counts, measured, echoes, powers, noise_var, each) for each in _PRESUMPTIONS]
    offsets, costs = map(np.array, zip(*ends, strict=True))
    return offsets[np.argmin(costs, axis=0), np.arange(len(symbols))]


def _search(
    counts: Real, measured: Complex, echoes: Real, powers: Real, noise_var: float, presumed: Mask
) -> tuple[Real, Real]:
    """The offsets at which the search ends, and each symbol's negative log-likelihood there."""
    symbols, users = powers.shape
    lags = np.arange(users + 1)
    tones = np.exp(2j * np.pi * (lags[:-1, None] + _CANDIDATES)[..., None] * lags / users)
    # Each user's amplitude in each sample of a snapshot, (groups, symbols, users, lags).
    amplitudes = np.sqrt(powers)[..., None] * np.where(lags, 1, echoes[..., None])
    # Until it has been placed, a user is spread over the presumed candidates.
    blurred = tones[:, presumed].mT @ tones[:, presumed].conj() / presumed.sum()
    parts = amplitudes[..., None] * amplitudes[..., None, :] * blurred
    model = parts.sum(axis=2)
    model[..., 0, 0] += np.sum(powers * (1 - echoes**2), axis=-1)

    offsets = np.empty((symbols, users))
    for floor in _NOISE_FLOORS:
        noise = max(noise_var, floor) * np.eye(users + 1)
        for user in range(users):
            model -= parts[:, :, user]
            candidates = amplitudes[:, :, user, None] * tones[user]
            evidence = np.tensordot(counts, _evidence(measured, model + noise, candidates), 1)
            best = np.argmax(evidence, axis=-1)
            offsets[:, user], chosen = _CANDIDATES[best], candidates[:, np.arange(symbols), best]
            parts[:, :, user] = chosen[..., None] * chosen[..., None, :].conj()
            model += parts[:, :, user]
    model += noise
    misfit = np.linalg.trace(np.linalg.solve(model, measured)).real
    return offsets, counts @ (misfit + np.linalg.slogdet(model).logabsdet)


def _snapshots(symbols: Complex, taps: Complex, prefix: int) -> tuple[Real, Complex, Real]:
    """Group the snapshots by their first sample: missing, spoilt by the last symbol, or clean.

    Gives each group's size, its (groups, symbols, U + 1, U + 1) covariance, and the (groups,
    symbols, users) correlation of that first sample with its copy at the end of the symbol.
    """
    users, length = taps.shape[1:]
    period = (symbols.shape[1] - prefix) // users
    padded = np.pad(symbols, ((0, 0), (period, 0)))[:, prefix:]
    snapshots = padded.reshape(len(symbols), users + 1, period)
    arrived = np.cumsum(np.abs(taps) ** 2, axis=-1)
    place = np.arange(prefix - period, prefix)
    echo = arrived[..., np.clip(place, 0, length - 1)] / arrived[..., -1:] * (place >= 0)
    kinds = np.digitize(place, [0, length - 1])
    groups = [kinds == kind for kind in np.unique(kinds)]
    return (
        np.array([group.sum() for group in groups]),
        np.stack([snapshots[..., g] @ snapshots[..., g].conj().mT / g.sum() for g in groups]),
        np.stack([echo[..., group].mean(axis=-1) for group in groups]),
    )


def _evidence(measured: Complex, others: Complex, candidates: Complex) -> Real:
    """How much a snapshot's log-likelihood rises when each candidate tone joins the `others`."""
    whitened = candidates @ np.linalg.inv(others).mT
    growth = 1 + np.vecdot(candidates, whitened).real
    return np.vecdot(whitened, whitened @ measured.mT).real / growth - np.log(growth)
