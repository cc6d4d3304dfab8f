"""An 802.11a transmitter for tests, step by step as the standard words it. It imports nothing of
the receiver's, and is itself checked against the standard's worked example."""

import zlib

import numpy as np

# Mb/s: the SIGNAL field's code, the coded bits on a carrier, and the code rate.
RATES = {
    6: ("1101", 1, "1/2"),
    9: ("1111", 1, "3/4"),
    12: ("0101", 2, "1/2"),
    18: ("0111", 2, "3/4"),
    24: ("1001", 4, "1/2"),
    36: ("1011", 4, "3/4"),
    48: ("0001", 6, "2/3"),
    54: ("0011", 6, "3/4"),
}
STOLEN = {"1/2": (1, [], []), "2/3": (2, [], [1]), "3/4": (3, [2], [1])}  # period, of A, of B
LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}  # by an axis's bits
ENERGIES = {1: 1, 2: 2, 4: 10, 6: 42}
PILOTS = {-21: 1, -7: 1, 7: 1, 21: -1}
DATA = [k for k in range(-26, 27) if k and k not in PILOTS]
SHORT = [1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1]  # on every fourth carrier from -24
LONG_NEGATIVE = [-24, -23, -20, -18, -11, -10, -7, -5, 2, 3, 6, 8, *range(10, 15), 17, 18, 20, 22]


def scrambler(seed, count):
    register, period = seed, []
    for _ in range(127):
        period.append((register >> 6 ^ register >> 3) & 1)
        register = (register << 1 | period[-1]) & 127
    return np.resize(period, count)


def coded_bits(bits, mbps):
    """Encoded, punctured and interleaved: (symbols, bits)."""
    _, per_carrier, code_rate = RATES[mbps]
    taps = [1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]
    pairs = np.stack([np.convolve(bits, each)[: len(bits)] % 2 for each in taps], axis=1)
    period, *stolen = STOLEN[code_rate]
    kept = np.stack([~np.isin(np.arange(len(bits)) % period, each) for each in stolen], axis=1)
    size, s = 48 * per_carrier, max(per_carrier // 2, 1)
    by_columns = pairs[kept].reshape(-1, size // 16, 16).transpose(0, 2, 1).reshape(-1, size)
    j = np.arange(size)
    return by_columns[:, s * (j // s) + (j + 16 * j // size) % s]


def signal_bits(mbps, length):
    bits = [*map(int, RATES[mbps][0]), 0, *(length >> i & 1 for i in range(12))]
    return coded_bits([*bits, sum(bits) % 2, 0, 0, 0, 0, 0, 0], 6)


def data_bits(payload, mbps, seed):
    bits = np.pad(np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little"), (16, 6))
    tail = len(bits) - 6
    bits = np.pad(bits, (0, -len(bits) % (4 * mbps)))
    scrambled = bits ^ scrambler(seed, len(bits))
    scrambled[tail : tail + 6] = 0
    return coded_bits(scrambled, mbps)


def points(bits):
    per_carrier = bits.shape[1] // 48
    width = max(per_carrier // 2, 1)
    labels = bits.reshape(len(bits), 48, -1, width) @ (1 << np.arange(width))[::-1]
    return np.take(LEVELS[width], labels) @ [1, 1j][:per_carrier] / ENERGIES[per_carrier] ** 0.5


def waveform(data, ppm=0.0):
    """The preamble and (symbols, 48) points, at unit power, from a clock so many ppm fast."""
    cells = np.zeros((len(data) + 4, 64), complex)  # two rows for each kind of training
    cells[:2, np.arange(-24, 25, 4)] = np.multiply(SHORT, (1 + 1j) * (13 / 6) ** 0.5)
    cells[2:4, [*DATA, *PILOTS]] = 1
    cells[2:4, LONG_NEGATIVE] = -1
    cells[4:, DATA] = data
    cells[4:, list(PILOTS)] = np.outer(1 - 2 * scrambler(127, len(data)), list(PILOTS.values()))
    origins = np.r_[0, 0, 192, 192, 80 * np.arange(4, len(cells)) + 16]
    times = np.arange(int(80 * len(cells) / (1 + ppm / 1e6))) * (1 + ppm / 1e6)
    rows = (times // 80).astype(int)
    # The drift is held over each symbol, so that one inverse FFT gives its samples.
    drifts = (80 * np.arange(len(cells)) + 40) * ppm / 1e6
    bodies = np.fft.ifft(cells * np.exp(2j * np.pi * np.outer(drifts, np.fft.fftfreq(64))))
    return bodies[rows, (np.arange(len(times)) - origins[rows]) % 64] * 64 / 52**0.5


def frame(payload, mbps, *, seed=0b1011101, ppm=0.0, claimed_length=None):
    signal = signal_bits(mbps, len(payload) if claimed_length is None else claimed_length)
    return waveform(np.vstack([points(signal), points(data_bits(payload, mbps, seed))]), ppm)


def high_throughput_frame(rng, *, turned):
    """The outline of an 802.11n mixed-format frame, which turns both symbols after SIGNAL by a
    quarter, or of an 802.11ac one, which turns the second. Training of their own follows."""
    data = points(rng.integers(2, size=(20, 48))) + 0j
    data[turned] *= 1j
    samples = waveform(np.vstack([points(signal_bits(6, 57)), data]))
    samples[560:640], samples[640:720] = samples[:80], samples[176:256]
    return samples


def with_fcs(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


def record(samples, rng, *, snr_db=35.0, offset_hz=0.0, level=300.0, dc=0j):
    """12-bit codes. The SNR is that of a frame of unit power, over all 20 MHz."""
    noise = rng.standard_normal(2 * len(samples)).view(complex) * (10 ** (-snr_db / 10) / 2) ** 0.5
    turn = np.exp(2j * np.pi * offset_hz / 20e6 * np.arange(len(samples)))
    analogue = (samples * turn + noise + dc) * level
    return np.rint(analogue.view(float)).clip(-2048, 2047).astype(np.int16).reshape(-1, 2)
