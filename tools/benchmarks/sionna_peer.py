"""A `pilot-grid` OFDM link with least squares, built from Sionna's blocks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from sionna.phy import channel, config, mapping, ofdm

from fadeloop.sim.workers import keep_freed_memory
from fadeloop.systems.grid.config import GridScenario

_CARRIER_HZ, _LIGHT = 3e9, 299_792_458
_MODEL = "C300"  # 3GPP's TDL-C300, with 12 paths, is the nearest to EVA among Sionna's profiles


def profile() -> dict[str, list[float]]:
    """The paths, as a scenario's `[channel]` table has them."""
    model = channel.tr38901.TDL(_MODEL, carrier_frequency=_CARRIER_HZ)
    return {
        "delays_ns": (model.delays * 1e9).tolist(),
        "powers_db": (10 * torch.log10(model.mean_powers)).tolist(),
    }


class Task(NamedTuple):
    """For one worker: so many batches of so many frames of so many symbols."""

    scenario: GridScenario
    symbols: int
    frames: int
    batches: int = 1
    seed: int = 0


def simulate(task: Task) -> tuple[int, int]:
    """The bits that were sent, and the errors among them."""
    torch.set_num_threads(1)
    config.device, config.seed = "cpu", task.seed
    link, (snr_db,) = _link(task.scenario, task.symbols), task.scenario.run.snr_db
    errors = sum(link.errors(task.frames, snr_db) for _ in range(task.batches))
    return task.batches * task.frames * link.bits_per_frame, errors


@lru_cache(maxsize=1)
def _link(scenario: GridScenario, symbols: int) -> "_Link":
    keep_freed_memory()  # as our workers do
    return _Link(scenario, symbols)


class _Link:
    """It takes the scenario's grid, pilots and Doppler shift, in frames of so many symbols."""

    def __init__(self, scenario: GridScenario, symbols: int) -> None:
        waveform, layout = scenario.waveform, scenario.layout
        is_pilot = ~layout.is_data[:symbols]
        pilots = layout.pilots.reshape(-1)[: is_pilot.sum()].astype(np.complex64)
        guard = (waveform.subcarriers - waveform.used) // 2
        grid = ofdm.ResourceGrid(
            num_ofdm_symbols=symbols,
            fft_size=waveform.subcarriers,
            subcarrier_spacing=waveform.spacing_hz,
            cyclic_prefix_length=waveform.prefix,
            num_guard_carriers=(guard, guard - 1),
            dc_null=True,
            pilot_pattern=ofdm.PilotPattern(is_pilot[None, None], pilots[None, None]),
        )
        speed = scenario.channel.doppler_hz / _CARRIER_HZ * _LIGHT
        fading = channel.tr38901.TDL(_MODEL, carrier_frequency=_CARRIER_HZ, min_speed=speed)
        first_lag, _ = channel.time_lag_discrete_time_channel(grid.bandwidth)
        self.bits_per_frame = 2 * int(grid.num_data_symbols)
        self._source, self._mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
        self._to_grid = ofdm.ResourceGridMapper(grid)
        self._modulator = ofdm.OFDMModulator(waveform.prefix)
        self._channel = channel.TimeChannel(fading, grid.bandwidth, grid.num_time_samples)
        self._demodulator = ofdm.OFDMDemodulator(waveform.subcarriers, first_lag, waveform.prefix)
        self._estimator = ofdm.LSChannelEstimator(grid, interpolation_type="lin")
        self._used = ofdm.RemoveNulledSubcarriers(grid)
        self._is_data = torch.from_numpy(~is_pilot)

    @torch.no_grad()
    def errors(self, frames: int, snr_db: float) -> int:
        """Send a batch of QPSK frames, and count the bits that come out wrong."""
        noise_var = torch.tensor(10 ** (-snr_db / 10))
        bits = self._source([frames, 1, 1, self.bits_per_frame])
        sent = self._modulator(self._to_grid(self._mapper(bits)))
        grid = self._demodulator(self._channel(sent, noise_var))
        estimate, _ = self._estimator(grid, noise_var)
        # Sionna's MIMO equaliser and soft demapper would cost it more than this link needs.
        matched = self._used(grid)[:, 0, 0] * estimate[:, 0, 0, 0, 0].conj()
        decided = torch.view_as_real(matched[:, self._is_data]) < 0
        return int((decided.reshape(bits.shape) != bits).sum())
