"""Settings as the page labels them, in its legends and in the messages that it passes on."""

import re
from collections.abc import Collection
from pathlib import PurePath

from pydantic import ValidationError

from fadeloop.own import is_own
from fadeloop.validation import first_error_in_json

SETTINGS = {
    "estimator.order": "AR order",
    "estimator.gamma": "gamma",
    "channel.doppler_hz": "Doppler (Hz)",
    "channel.doppler": "Doppler (f_d T)",
    "channel.profile": "profile",
    "waveform.modulation": "modulation",
}
"""Those of a scenario that the form shows, beside its word lengths."""
RUN = {
    "estimators": "Estimators",
    "backends": "Back ends",
    "snr_db": "SNR (dB)",
    "bits": "bits a point",
    "seed": "seed",
}
LABELS = SETTINGS | {f"run.{name}": label for name, label in RUN.items()}

_OPTIONS = {"--snr": "run.snr_db", "--bits": "run.bits", "--seed": "run.seed"}
_WORD_LENGTH = re.compile(r"fixed\.words\.(\w+)\.bits")
_KEY_OR_OPTION = re.compile(r"(?<![\w./-])(--[a-z-]+|[a-z_]+(?:\.\w+)+)")
_PHRASES = {
    r"--bits (\d+) or more": r"\1 or more bits a point",
    r"\(--target-ber\)": "(run.target_ber in a scenario's file)",
    r"try --jobs 1": "run it again, or start `fadeloop explore --jobs 1`",
    r"^order is": "AR order is",
}
_LONGEST_VALUE = 24


def label_of(key: str) -> str:
    """A setting that the form does not show keeps the key that it has in a file."""
    if word := _WORD_LENGTH.fullmatch(key):
        return f"bits of {word[1]}"
    return LABELS.get(key, key)


def with_value(key: str, value: object) -> str:
    """Such as "AR order 5"."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    if key == "run.bits":
        return f"{value:,} bit{'s' * (value != 1)} a point"
    if is_own(text):
        text = PurePath(text).name
    return f"{label_of(key)} {text}" if len(text) <= _LONGEST_VALUE else f"its own {label_of(key)}"


def in_page_words(message: str) -> str:
    """A message that was written for the command line."""
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    return _KEY_OR_OPTION.sub(lambda found: label_of(_OPTIONS.get(found[0], found[0])), message)


def field_at_fault(message: str, settings: Collection[str]) -> str | None:
    """The field that an error names first, by its key or as a tracker or a block calls it."""
    names = {f"run.{name}": name for name in RUN} | {"--snr": "snr_db", "estimator '": "estimators"}
    for key in settings:
        names |= {key: key, key.removesuffix(".bits").rpartition(".")[2]: key}
    found = re.search(rf"(?<![\w.])({'|'.join(map(re.escape, names))})", message)
    return names[found[1]] if found else None


def about_request(error: ValidationError) -> str:
    """The page itself sends a bad one only when a field holds far too much."""
    found = error.errors()[0]
    if found["type"] != "string_too_long":
        return f"the request is not one that the page sends: {first_error_in_json(error)}"
    name, most = str(found["loc"][-1]), found["ctx"]["max_length"]
    label = RUN.get(name) or label_of(name)
    return f"{label} has {len(found['input'])} characters; it must have at most {most}"
