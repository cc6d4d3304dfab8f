"""The names that the stock kernel gives to an AD936x board's devices and settings."""

from typing import NamedTuple

PHY, RX, TX = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"


class Attribute(NamedTuple):
    """Of a channel, or with none of the device, where it may be a debug or a buffer attribute."""

    device: str
    name: str
    channel: str | None = None
    output: bool = False


STATE = Attribute(PHY, "ensm_mode")
CALIBRATION = Attribute(PHY, "calib_mode")
CRYSTAL = Attribute(PHY, "xo_correction")
LOOPBACK = Attribute(PHY, "loopback")
FIR = Attribute(PHY, "voltage_filter_fir_en", "out")
RATE = Attribute(PHY, "sampling_frequency", "voltage0")

RX_CARRIER = Attribute(PHY, "frequency", "altvoltage0", output=True)
RX_BANDWIDTH = Attribute(PHY, "rf_bandwidth", "voltage0")
RX_GAIN = Attribute(PHY, "hardwaregain", "voltage0")
GAIN_MODE = Attribute(PHY, "gain_control_mode", "voltage0")
QUEUED_BYTES = Attribute(RX, "data_available")

TX_CARRIER = Attribute(PHY, "frequency", "altvoltage1", output=True)
TX_BANDWIDTH = Attribute(PHY, "rf_bandwidth", "voltage0", output=True)
TX_GAINS = [Attribute(PHY, "hardwaregain", f"voltage{i}", output=True) for i in range(2)]
TX_OFF = Attribute(PHY, "powerdown", "altvoltage1", output=True)
