"""An LP file as a sequence of tokens, each with its kind and its line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, count

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.files.readers.lp_dialects import HEADINGS, Dialect, Section
from jaxalp.files.readers.lp_words import (
    DOUBTFUL,
    LABEL,
    NAME,
    NUMBERS,
    DoubtfulWord,
    Doubts,
    evident_kinds,
)
from jaxalp.files.readers.syntax import Refusal, line_of

FINISH = "$"
"""The kind of what follows the last token."""

_LOOKAHEAD = 4  # a range is known by its first tokens, as in `- 3 <=`; no rule looks further
_BACKSLASH_IN_WORD = re.compile(r"\\(?:(?<=\S\\)(\S)|.*)")  # or else a comment, to be passed
_DECLARATIONS = (Section.BOUNDS, Section.INTEGERS, Section.BINARIES)


@dataclass(frozen=True)
class Tokens:
    """`texts`, `kinds` and `lines` have an entry for each token, and a few for `FINISH`."""

    texts: list[str]
    kinds: str
    lines: Sequence[int]
    indentations: list[int]  # of each line
    declarations: int | None  # the line from which words were taken as declared, if that mattered

    def is_on_new_line(self, at: int) -> bool:
        return at == 0 or self.lines[at] != self.lines[at - 1] or self.kinds[at] == FINISH

    def indentation(self, at: int) -> int:
        return self.indentations[self.lines[at] - 1]


def tokenised(text: str, dialect: Dialect) -> Tokens:
    if dialect.spaced and (
        glued := [found for found in _BACKSLASH_IN_WORD.finditer(text) if found[1]]
    ):
        raise Refusal(line_of(glued[0]), "a name holds '\\', which starts a comment; rename it")
    source = re.sub(r"\\.*", "", text).split("\n")
    words = " ".join(source).split()
    word_lines = np.repeat(np.arange(1, len(source) + 1), [len(line.split()) for line in source])
    kinds = evident_kinds(words)
    doubts = Doubts(_of_kind(DOUBTFUL, words, kinds), dialect)
    start = _start_of_declarations(source)
    before = int(np.searchsorted(word_lines, start, side="right"))
    declared = doubts.tokens.keys() & words[before:]
    proven = declared.intersection(words[:before]) if dialect.generated and declared else set()
    if dialect.spaced:
        proven |= _after_coefficients(words, kinds, word_lines)
    try:
        has_joined = doubts.settle(declared, proven, _of_kind(NAME, words, kinds))
    except DoubtfulWord as doubt:
        raise Refusal(int(word_lines[words.index(doubt.word)]), doubt.cause) from None

    texts, done = [], 0
    for k in [k for k, kind in enumerate(kinds) if kind in (LABEL, DOUBTFUL)]:
        texts += words[done:k]
        word, done = words[k], k + 1
        if kinds[k] == LABEL:
            texts += word[:-1], ":"
        else:
            texts += doubts.tokens[word]
            kinds[k] = doubts.kinds[word]
    texts += words[done:] + [""] * _LOOKAHEAD
    lines = np.repeat(word_lines, list(map(len, kinds)))
    return Tokens(
        texts,
        "".join(kinds) + FINISH * _LOOKAHEAD,
        np.append(lines, [lines.max(initial=1)] * _LOOKAHEAD).data,
        [len(line) - len(line.lstrip()) for line in source],
        start + 1 if has_joined and not dialect.spaced else None,
    )


def _of_kind(kind: str, words: list[str], kinds: list[str]) -> Iterator[str]:
    return compress(words, map(kind.__eq__, kinds))


def _after_coefficients(words: list[str], kinds: list[str], lines: Ints) -> set[str]:
    """The words like `2x` that follow a number on its line, and so can only be names."""
    line = lines.data
    return {
        words[k]
        for k in compress(count(), map(DOUBTFUL.__eq__, kinds))
        if kinds[k - 1] in NUMBERS and words[k][0].isdigit() and k and line[k - 1] == line[k]
    }


def _start_of_declarations(source: list[str]) -> int:
    """The index of the first heading of bounds or a list that has a line to itself."""
    start = len(source)
    has_rows = False
    for index in [k for k, line in enumerate(source) if line.strip().lower() in HEADINGS]:
        section = HEADINGS[source[index].strip().lower()]
        if section is Section.ROWS and not has_rows:
            start, has_rows = len(source), True  # any before this was a name in the objective
        elif section in _DECLARATIONS:
            start = min(start, index)
    return start
