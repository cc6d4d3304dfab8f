"""Streaming kernels that nobody designed, and the same programs in exact fractions.

`make random-kernels` checks the Verilog of 200 against the model.
"""

import math
import random
import sys
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path

import numpy as np

from fadeloop import blocks, testbench
from fadeloop.errors import InputError
from fadeloop.fixed import Format
from fadeloop.fixed.format import ROUNDINGS
from fadeloop.hdl.verilog import Design
from fadeloop.testbench.verification import Verification
from fadeloop.testbench.wrappers import Dut

AT_ONCE = 10


def random_format(chance, name, most=20):
    bits = chance.choice([chance.randint(3, most)] * 5 + [chance.randint(3, most + 10)])
    return Format(
        name,
        bits,
        chance.randint(0, 4),
        rounding=chance.choice(ROUNDINGS),
        overflow=chance.choice(["saturate", "saturate", "wrap"]),
    )


class Program:
    """Statements over numbered real values. Each is (name, operation, format, details)."""

    def __init__(self, seed, reciprocals=True):
        self.chance = chance = random.Random(seed)
        self.decimation = chance.choice([1, 1, 1, 2, 3, 4])
        self.lanes = chance.choice([1, 1, 1, 2, 3, 8])
        self.inputs = {name: random_format(chance, name) for name in "ab"[: chance.randint(1, 2)]}
        self.formats = {
            f"{name}.{part}": self.inputs[name] for name in self.inputs for part in "ri"
        }
        self.statements, self.slow = [], set()
        kinds = ["sum"] * 5 + ["fir", "select", "sign", "table", "wrap", "phasor"]
        self.kinds = kinds + ["reciprocal"] * reciprocals
        if chance.random() < 0.4:
            self.add("parameter", random_format(chance, "p"), self.number(0.49))
        self.grow(chance.randint(1, 7))
        if self.decimation > 1:
            fast = list(self.formats)
            for _ in range(chance.randint(1, 2)):
                source = chance.choice(fast[:2] + fast[-2:])
                taps = [(self.number(), (source, n)) for n in range(chance.choice([1, 3, 12]))]
                self.slow.add(self.add("decimate", random_format(chance, "kept"), taps))
            self.grow(chance.randint(0, 3), slow=True)
        names = [name for name in self.formats if (name in self.slow) == bool(self.slow)]
        beats = chance.choice([1, 1, 1, 2, 3]) if self.lanes == 1 else 1
        self.outputs = {"o": [[names[-1], chance.choice(names)] for _ in range(beats)]}
        if chance.random() < 0.4:
            fast = [name for name in self.formats if name not in self.slow]
            self.outputs["p_out"] = [[chance.choice(fast[-3:])]]
        self.output_formats = {name: random_format(chance, name) for name in self.outputs}

    def number(self, most=1.0):
        """Short enough for a multiplier's narrow port, so that the compiler need not round it."""
        chance = self.chance
        if chance.random() < 0.35:
            return chance.choice([-1, 1]) * 2.0 ** -chance.randint(2, 4) * (4 if most == 1 else 1)
        return (chance.randint(-127, 127) or 1) / 128 * (most if most == 1 else 0.25)

    def add(self, operation, format, details):
        name = f"v{len(self.statements)}"
        self.formats[name] = Format(name, *list(vars(format).values())[1:])
        self.statements.append((name, operation, self.formats[name], details))
        return name

    def grow(self, count, slow=False):
        chance = self.chance
        before = set(self.formats)

        def tap():
            names = [name for name in self.formats if (name in self.slow) == slow]
            steps = chance.choice([0] * 6 + [1, 1, 2, 5, 9, 40 // self.lanes, 70 // self.lanes])
            return chance.choice(names + names[-3:] * 2), steps

        def terms(most=4):
            made = []
            for _ in range(chance.randint(1, most)):
                if chance.random() < 0.35:
                    made.append((chance.choice([1, -1, 0.5, -0.25]), tap(), tap()))
                else:
                    made.append((self.number(), tap()))
            return made + [(chance.choice([-1, 1, 2, -2]),)] * (chance.random() < 0.1)

        def mark():
            self.slow |= (self.formats.keys() - before) if slow else set()

        states = []
        for _ in range(chance.choice([0, 1, 1, 2, 3])):
            initial = chance.choice([0.0, 0.0, 0.25, -0.125])
            states.append(self.add("state", random_format(chance, "state"), initial))
        mark()
        anchor = [name for name in self.slow if name in before][-1:] if slow else []
        for _ in range(count):
            kind, format = chance.choice(self.kinds), random_format(chance, "signal")
            if kind == "fir":
                source = tap()[0]
                length = chance.choice([3, 8, 17, 24])
                kind, details = "sum", [(self.number(), (source, n)) for n in range(length)]
            elif kind == "select":
                details = terms(2), terms(2), terms(2)
            elif kind == "sign":
                details = terms(2), tap(), terms(2)
            elif kind == "table":
                entries = [self.number(0.49) for _ in range(chance.choice([2, 3, 8, 11, 64]))]
                details = entries, tap()
            elif kind == "phasor":
                format = Format("phasor", chance.randint(4, 18), 2)
                details = tap(), chance.randint(2, 7), chance.choice(["real", "imag"])
            else:
                details = terms()
            self.add(kind, format, details)
            mark()
        for state in states:
            own = [(1, (state, 0))] if chance.random() < 0.4 else []
            value = terms(2) + own + [(0.5, (name, 0)) for name in anchor]
            copies = chance.random() < 0.2 and not slow
            self.statements.append((state, "update", None, [(1, tap())] if copies else value))

    def kernel(self, k, *streams):
        values = {}
        for name, stream in zip(self.inputs, streams, strict=True):
            values |= {f"{name}.r": stream.real, f"{name}.i": stream.imag}

        def tap(name, steps):
            return k.delay(values[name], steps)

        def total(terms):
            return sum(
                math.prod((tap(*each) for each in taps), start=scale) for scale, *taps in terms
            )

        for name, operation, format, details in self.statements:
            match operation:
                case "parameter":
                    values[name] = k.parameter(name, details, format=format)
                case "state":
                    values[name] = k.state(format, details)
                case "update":
                    k.update(values[name], total(details))
                case "sum" | "wrap" | "reciprocal":
                    method = {"sum": k.signal, "wrap": k.wrap, "reciprocal": k.reciprocal}
                    values[name] = method[operation](format, total(details))
                case "decimate":
                    values[name] = k.signal(format, k.decimate(total(details), self.decimation))
                case "select":
                    values[name] = k.select(format, *map(total, details))
                case "sign":
                    test, factor, rest = details
                    values[name] = k.signal(
                        format, k.sign(total(test)) * tap(*factor) + total(rest)
                    )
                case "table":
                    values[name] = k.table(format, details[0], 4 * tap(*details[1]))
                case "phasor":
                    turned = k.phasor(format, tap(*details[0]), address_bits=details[1])
                    values[name] = getattr(turned, details[2])
        return {
            name: [
                sum(unit * values[x] for unit, x in zip((1, 1j), beat, strict=False))
                for beat in beats
            ]
            for name, beats in self.outputs.items()
        }

    def block(self, clocks=None):
        functions = {1: lambda k, a: self.kernel(k, a), 2: lambda k, a, b: self.kernel(k, a, b)}
        return blocks.from_kernel(
            functions[len(self.inputs)],
            input=self.inputs,
            output=self.output_formats,
            lanes=self.lanes,
            clocks_per_sample=clocks,
        )

    def exactly(self, streams):
        """One lane's raw outputs, with nothing of the compiler's in the way."""
        past, states, made = defaultdict(list), {}, defaultdict(list)

        def tap(name, steps):
            return past[name][-1 - steps] if steps < len(past[name]) else 0

        def total(terms):
            products = (math.prod(tap(*each) for each in taps) * Fraction(x) for x, *taps in terms)
            return sum(products)

        def nearest(format, number):
            scale = Fraction(2) ** format.fraction_bits
            return min(round(Fraction(number) * scale), format.largest) / scale

        for step in range(len(streams["a"])):
            kept = step % self.decimation == 0
            for name, format in self.inputs.items():
                for part, raw in zip("ri", streams[name][step].tolist(), strict=True):
                    past[f"{name}.{part}"].append(raw / Fraction(2) ** format.fraction_bits)
            for name, operation, format, details in self.statements:
                if name in self.slow and not kept:
                    continue
                match operation:
                    case "parameter":
                        value = nearest(format, details)
                    case "state":
                        value = states.setdefault(name, nearest(format, details))
                    case "update":
                        states[name] = rounded(self.formats[name], total(details))
                        continue
                    case "select":
                        value = rounded(format, total(details[1 if total(details[0]) < 0 else 2]))
                    case "sign":
                        sign = -1 if total(details[0]) < 0 else 1
                        value = rounded(format, sign * tap(*details[1]) + total(details[2]))
                    case "table":
                        index = math.floor(4 * tap(*details[1])) % len(details[0])
                        value = nearest(format, details[0][index])
                    case "phasor":
                        (source, steps), bits, part = details
                        coarse = 0 < self.formats[source].fraction_bits <= bits
                        turns = tap(source, steps)
                        if not coarse:
                            turns = (math.floor(turns * 2**bits) + 0.5) / 2**bits
                        value = nearest(
                            format, getattr(np.exp(2j * np.pi * float(turns % 1)), part)
                        )
                    case _:
                        value = rounded(format, total(details), wraps=operation == "wrap")
                past[name].append(value)
            for name, beats in self.outputs.items():
                format = self.output_formats[name]
                if kept or beats[0][0] not in self.slow:
                    scale = 2 ** Fraction(format.fraction_bits)
                    made[name] += [
                        [rounded(format, tap(x, 0)) * scale for x in beat] for beat in beats
                    ]
        return {name: np.array(beats, np.int64) for name, beats in made.items()}


def rounded(format, value, wraps=False):
    scale, half = Fraction(2) ** format.fraction_bits, Fraction(1, 2)
    scaled = value * scale
    raw = {
        "floor": math.floor(scaled),
        "ceiling": math.ceil(scaled),
        "toward-zero": math.trunc(scaled),
        "half-up": math.floor(scaled + half),
        "half-even": round(scaled),
        "half-away": math.trunc(scaled + (half if scaled > 0 else -half)),
    }[format.rounding]
    top = format.largest + 1
    if wraps or format.overflow == "wrap":
        return ((raw + top) % (2 * top) - top) / scale
    return min(max(raw, -top), top - 1) / scale


def random_block(seed, reciprocals=True):
    """A program, and its block at a random rate. One that the compiler refuses, or whose output
    hardly varies, is drawn again."""
    for attempt in range(100):
        program = Program(1000 * seed + attempt, reciprocals)
        try:
            fastest = program.block()
        except InputError:
            continue
        outputs = fastest(fastest.stimulus(np.random.default_rng(seed)), Counter())
        if outputs["o"].shape[1] == 2 and len(np.unique(outputs["o"])) > 4:
            more = program.chance.choice([0, 0, 0, 1, 2, 5, 13])
            return program, program.block(fastest.clocks_per_sample + more)
    raise AssertionError(f"no program for seed {seed}")


def faults_in(named_blocks, folder, seed=1, **options):
    """For each block whose Verilog differs from its model under random stalls, or whose measured
    latency or rate differs from what it states: how. All share one build in Verilator."""
    designs = [Design(name, block) for name, block in named_blocks.items()]
    verification = Verification(
        duts=[Dut.generated(design) for design in designs],
        vectors={each.name: testbench.golden_vectors(each.block, seed=seed) for each in designs},
        simulator="verilator",
        waveforms=Path(folder),
        traces=False,
        seed=seed,
        **options,
    )
    faults = {}
    for design, report in zip(designs, verification.run(), strict=True):
        measured = report.latency, report.clocks_per_sample
        stated = design.stated["latency"], design.stated["clocks_per_sample"]
        if not report.passed:
            faults[design.name] = report.first_mismatch
        elif measured != stated:
            faults[design.name] = f"measured {measured}, and stated {stated}"
    return faults


if __name__ == "__main__":
    count, failures = int(sys.argv[1]), {}
    for first in range(0, count, AT_ONCE):
        seeds = range(first, min(first + AT_ONCE, count))
        drawn = {f"seed_{seed}": random_block(seed)[1] for seed in seeds}
        failures |= faults_in(drawn, "out/random", first, thorough=False)
        print(f"{seeds.stop} kernels, {len(failures)} faults", flush=True)
    sys.exit("\n".join(f"{name}: {fault}" for name, fault in failures.items()) or 0)
