"""The formats of a user's block as keys of `[fixed.words]`, such as `notch_state`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

from fadeloop.blocks.block import Block, with_attributes
from fadeloop.blocks.ports import Streams, checked
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.settings import Arithmetic, StageWord
from fadeloop.section import Section
from fadeloop.systems.stages.config import OwnStage

Settings = TypeVar("Settings", bound=Arithmetic)


def words_of(block: Any) -> dict[str, Format]:
    """A kernel's block lists them. Those of any other are its fields that are formats."""
    if isinstance(words := getattr(block, "words", None), dict):
        return words
    names = [each.name for each in fields(block) if each.init] if is_dataclass(block) else []
    return {name: each for name in names if isinstance(each := getattr(block, name), Format)}


def configured(stage: OwnStage, fixed: Arithmetic) -> Block:
    """Its block with the formats that the scenario sets, each under its name in the scenario."""
    given = fixed.words.model_extra or {}
    own = tuple((key, word) for key, word in given.items() if key.startswith(f"{stage.name}_"))
    return _configured(stage, own)


def require_used(stages: Sequence[OwnStage], fixed: Arithmetic) -> None:
    """A format that is set for one of these blocks must be one that it has."""
    known = [_key(each, word) for each in stages for word in words_of(each.block)]
    for key in sorted((fixed.words.model_extra or {}).keys() - set(known)):
        if owners := [each.name for each in stages if key.startswith(f"{each.name}_")]:
            others = [each for each in known if each.startswith(f"{owners[0]}_")]
            raise InputError(
                f"fixed.words.{key} is set, and {owners[0]} has no such format; it has "
                + (", ".join(others) or "none that can be set")
            )


def with_words(fixed: Settings, stages: Sequence[OwnStage]) -> Settings:
    """With every format of these blocks in the table, whether or not the scenario sets it."""
    words = {
        format.name: StageWord.model_construct(
            **{name: getattr(format, name) for name in StageWord.model_fields}
        )
        for stage in stages
        for format in words_of(configured(stage, fixed)).values()
    }
    return fixed.model_copy(update={"words": fixed.words.model_copy(update=words)})


def without_words(fixed: Settings, stages: Sequence[OwnStage]) -> Settings:
    """The table as the built-in blocks and an estimator's kernel are to see it."""
    if not stages:
        return fixed
    words, prefixes = fixed.words.model_copy(), tuple(f"{each.name}_" for each in stages)
    extra = words.model_extra or {}
    for key in [key for key in extra if key.startswith(prefixes)]:
        del extra[key]
    return fixed.model_copy(update={"words": words})


@lru_cache(maxsize=64)  # a search builds many receivers, and few of them differ in this block
def _configured(stage: OwnStage, given: tuple[tuple[str, Section], ...]) -> Block:
    block, settings = stage.block, dict(given)
    formats = {}
    for word, format in words_of(block).items():
        key = _key(stage, word)
        changes = settings[key].model_dump(exclude_none=True) if key in settings else {}
        formats[word] = replace(format, name=key, **changes)
    with stage.own.running():
        block = _with_formats(block, formats) if formats else block
    is_ours = type(block).__call__.__module__.startswith("fadeloop.blocks.")
    if is_ours and getattr(type(block), "compute", Block).__module__.startswith("fadeloop.blocks."):
        return block
    return with_attributes(block, _Checked, stage_key=stage.key)


class _Checked(Block):
    """Before a model of the user's, which might give values that no wire could carry."""

    stage_key: str

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        made = super().__call__(streams, saturations)  # type: ignore[safe-super]
        return checked(f"the model of {self.stage_key}", self.outputs, made)


def _with_formats(block: Any, formats: Mapping[str, Format]) -> Block:
    changed: Block = (
        block.with_formats(formats) if hasattr(block, "with_formats") else replace(block, **formats)
    )
    return changed


def _key(stage: OwnStage, word: str) -> str:
    return f"{stage.name}_{re.sub('[^a-z0-9]', '_', word.lower())}"
