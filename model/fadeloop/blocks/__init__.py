"""Bit-true streaming blocks. `fadeloop.hdl` makes each into hardware, and `testbench` checks it."""

from fadeloop.blocks.banks import AnalysisBank, SynthesisBank
from fadeloop.blocks.block import Block, ComplexBlock, Evaluation
from fadeloop.blocks.chain import Chain, Stage, series
from fadeloop.blocks.channel import Adc, TappedDelayLine
from fadeloop.blocks.encoder import ConvolutionalEncoder
from fadeloop.blocks.equaliser import Equaliser
from fadeloop.blocks.fading import Fading
from fadeloop.blocks.fft import Fft
from fadeloop.blocks.frequency_interpolator import FrequencyInterpolator
from fadeloop.blocks.gaussian_noise import GaussianNoise
from fadeloop.blocks.kalman_filter import KalmanFilter
from fadeloop.blocks.kernel import from_kernel
from fadeloop.blocks.library import Cic, Cordic, Fir, Mixer
from fadeloop.blocks.matrix_filter import MatrixFilter
from fadeloop.blocks.ports import Field, Port, Register
from fadeloop.blocks.processor import Driver
from fadeloop.blocks.time_interpolator import TimeInterpolator
from fadeloop.blocks.tracking import Tracking
from fadeloop.blocks.viterbi import ViterbiDecoder

__all__ = [
    "Adc",
    "AnalysisBank",
    "Block",
    "Chain",
    "Cic",
    "ComplexBlock",
    "ConvolutionalEncoder",
    "Cordic",
    "Driver",
    "Equaliser",
    "Evaluation",
    "Fading",
    "Fft",
    "Field",
    "Fir",
    "FrequencyInterpolator",
    "GaussianNoise",
    "KalmanFilter",
    "MatrixFilter",
    "Mixer",
    "Port",
    "Register",
    "Stage",
    "SynthesisBank",
    "TappedDelayLine",
    "TimeInterpolator",
    "Tracking",
    "ViterbiDecoder",
    "from_kernel",
    "series",
]
