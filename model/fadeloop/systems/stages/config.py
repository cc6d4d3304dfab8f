"""The `[stages]` table."""

from collections import Counter
from typing import Any, NamedTuple

from pydantic import ConfigDict, Field, ValidationError, model_validator

from fadeloop.blocks.block import Block
from fadeloop.blocks.own import block_of, module_name
from fadeloop.blocks.settings import Words
from fadeloop.fixed.settings import Name, StageWord
from fadeloop.own import Own
from fadeloop.section import Section
from fadeloop.validation import checked

TRANSMITTER_PREFIX = "tx_"
"""Before the name of each of a transmitter's stages."""


class OwnStage(NamedTuple):
    """One entry of the table."""

    place: str
    """The stage that it follows or replaces."""
    replaces: bool
    name: str
    """Its own in the chain, and the start of its formats' names in `[fixed.words]`."""
    own: Own

    @property
    def key(self) -> str:
        return f"stages.{'replace' if self.replaces else 'after'}.{self.place}"

    @property
    def transmits(self) -> bool:
        return self.place.startswith(TRANSMITTER_PREFIX)

    @property
    def block(self) -> Block:
        """This runs the user's file."""
        return block_of(self.own)


class _Blocks(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[Name, Own]

    @model_validator(mode="before")
    @classmethod
    def _none_takes_one_out(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {place: each for place, each in table.items() if not _is_none(each)}


class After(_Blocks):
    """Blocks that follow a stage, like `dc_blocker = "mine.py:notch"`."""


class InPlace(_Blocks):
    """Blocks that take a stage's place, like `equaliser = "mine.py:equaliser"`."""


class Stages(Section):
    """Your own blocks in the link. `fadeloop stages` lists the places."""

    after: After = Field(default_factory=After)
    replace: InPlace = Field(default_factory=InPlace)

    @property
    def own(self) -> list[OwnStage]:
        """The replacements come first. A name that is there twice is followed by its place."""
        replacing, following = self.replace.model_extra or {}, self.after.model_extra or {}
        names = {place: module_name(own) for place, own in following.items()}
        counts = Counter([*replacing, *names.values()])
        for place, name in names.items():
            if counts[name] > 1:
                names[place] = f"{name}_after_{place}"
        return [
            *(OwnStage(place, True, place, own) for place, own in replacing.items()),
            *(OwnStage(place, False, names[place], own) for place, own in following.items()),
        ]

    @classmethod
    def may_own(cls, table: Any, word: str) -> bool:
        """Whether that key of `[fixed.words]` begins with the name of a block in this table."""
        try:
            return word.startswith(cls.model_validate(table or {})._prefixes)
        except ValidationError:
            return True  # the table's own error is the one to report

    @property
    def _prefixes(self) -> tuple[str, ...]:
        return tuple(f"{each.name}_" for each in self.own)

    def with_words_read(self, fixed: Any) -> Any:
        """A `[fixed]` table in which these blocks' formats may leave out what stays as it is."""
        words = fixed.get("words") if isinstance(fixed, dict) else None
        if not isinstance(words, dict):
            return fixed
        own = {
            key: checked(StageWord, word, f"words.{key}")
            for key, word in words.items()
            if key.startswith(self._prefixes) and key not in Words.model_fields
        }
        return fixed | {"words": words | own}


def _is_none(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")
