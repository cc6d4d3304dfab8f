"""Long sums in few steps. Each step of a chain waits for a unit's whole pipeline."""

from collections.abc import Sequence
from itertools import accumulate

from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value

_CHAIN = 4


def total(k: Kernel, word: str, terms: Sequence[Value], chain: int = _CHAIN) -> Value:
    """Chains of up to so many terms, and then a tree."""
    terms = [term for term in terms if not is_zero(term)]
    if len(terms) <= chain:
        return k.signal(word, sum(terms, Value()))
    middle = len(terms) // 2
    first, second = (total(k, word, half, chain) for half in (terms[:middle], terms[middle:]))
    return k.signal(word, first + second)


def running_sums(k: Kernel, word: str, terms: Sequence[Value]) -> list[Value]:
    """The sum up to each term. Short chains run side by side, and then take in those before."""

    def added(so_far: Value, term: Value) -> Value:
        return k.signal(word, so_far + term)

    chains = [
        list(accumulate(terms[first : first + _CHAIN], added, initial=Value()))[1:]
        for first in range(0, len(terms), _CHAIN)
    ]
    sums = chains[0]
    if len(chains) > 1:
        ends = running_sums(k, word, [chain[-1] for chain in chains])
        for before, end, chain in zip(ends, ends[1:], chains[1:], strict=False):
            sums += [*(added(before, each) for each in chain[:-1]), end]
    return sums


def is_zero(value: Value) -> bool:
    return not (value.real_terms or value.imag_terms)
