"""The `configuration` register as format 1 computed it, so that its cores are still accepted.

All of it is spelt out, so that no change elsewhere can move it. It is to go when the logic does.
"""

import json
import zlib

from fadeloop.fixed.graph.nodes import Graph, Op
from fadeloop.systems.grid.config import GridScenario

_SETTINGS = {
    "waveform": "kind subcarriers used_subcarriers spacing_hz overlap prefix_samples modulation",
    "pilots": "every_subcarriers every_symbols cancel_interference",
    "estimator": "order window bias initial_pole initial_parameter_var initial_driving_var smooth "
    "axis interpolation earliest_delay_us latest_delay_us",
    "adc": "bits",
    "receiver": "synchronise preamble_repeat",
    "fixed": "rounding overflow reciprocal_address_bits angle_bits ar_update",
    "hardware": "clocks_per_sample",
}
_FORMATS = (
    "phasor aligned prototype polyphase twiddle fft cell noise tuning constant partial_sum tap "
    "innovation correction covariance variance inverse gain ar factor_u factor_d ar_covariance "
    "regressor ar_inverse ar_gain estimate weight matched reciprocal soft"
)
_FORMAT = (
    "Format(name={name!r}, bits={bits}, integer_bits={integer_bits}, "
    "exponent_bits={exponent_bits}, rounding={rounding!r}, overflow={overflow!r})"
)
_OPERATIONS = "MULTIPLY_ADD", "RECIPROCAL", "SELECT", "STATE", "CONSTANT", "PORT"


def released_configuration(scenario: GridScenario, estimator: str, graph: Graph) -> int:
    tables, words = scenario.model_dump(), scenario.fixed.words
    built = {
        name: {key: tables[name][key] for key in keys.split()} for name, keys in _SETTINGS.items()
    }
    built["fixed"]["words"] = words.model_dump(
        include={*_FORMATS.split(), *(words.model_extra or ())}
    )
    place = {node: index for index, node in enumerate(graph.nodes)}
    ends = *graph.updates.values(), *graph.filtered, *(graph.smoothed or ())
    steps = [
        (
            _OPERATIONS[node.op],
            _FORMAT.format_map(vars(node.format)),
            node.op is Op.CONSTANT and f"{node.value:.6g}",
        )
        for node in graph.nodes
    ]
    wires = [(node.subtract, *(place[each] for each in node.operands)) for node in graph.nodes]
    described = [estimator, built, steps, wires, [place[node] for node in ends]]
    return zlib.crc32(json.dumps(described, sort_keys=True).encode())
