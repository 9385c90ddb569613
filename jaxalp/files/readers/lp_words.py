"""The tokens in each word of an LP file, a word being the text between two spaces.

The format lets `2x` and `a-b` be arithmetic, yet writers pass them on as names. Such a word is a
name if the file declares it under Bounds or in a list, or if its writer spaces every operator.
If its parts are variables too, and nothing settles the matter, it is refused.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from string import ascii_letters, digits

from jaxalp.files.readers.lp_dialects import HEADINGS, KEYWORDS, Dialect
from jaxalp.files.readers.syntax import NUMBER, UNSIGNED, not_a_number, quoted

# The kind of a token is one character. Those of `+ - * ^ / [ ] :` are themselves.
NAME, UNSIGNED_NUMBER, SIGNED_NUMBER = "v", "n", "s"
NUMBERS = UNSIGNED_NUMBER + SIGNED_NUMBER
LABEL, DOUBTFUL = NAME + ":", "?"
_RELATIONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
_OPERATORS = _RELATIONS | {operator: operator for operator in "+-*^/[]:"}

# Each alternative ends at the next bracket or so, which keeps the time linear.
_SUBSCRIPT = r"\([^()]*(?:\([^()]*\)[^()]*)*\)|(?<=[\w)\]])\[[^\[\]*^]*\]"
_NAME = rf"[^-+*^/\[\]:<>=](?:{_SUBSCRIPT}|[^-+*^\[\]:<>=(]+|\()*"
_TOKEN = re.compile(rf"{UNSIGNED}|[<>=]=|=[<>]|{_NAME}|.")
_PLAIN_NAME = re.compile(r"[A-Za-z_][\w#]*(?:\[[\w,]*\]|\([\w,]*\)[\w#]*)?", re.A)
_LABEL = re.compile(r"[^<>=]+:")
_FORTRAN_NUMBER = re.compile(r"(?<![\w.])[0-9]+\.[0-9]*[dD][+-][0-9]")
_MORE_DIGITS = re.compile(r"[,.'’][0-9]|_[0-9]+$")
_GROUPED_DIGITS = re.compile(r"[0-9][0-9.,]*")
_DIVISION = re.compile(rf"/{UNSIGNED}$")

_LETTERS = ascii_letters.replace("e", "").replace("E", "")  # an e may be part of a number
_SHAPES = bytes.maketrans((digits + _LETTERS).encode(), b"0" * len(digits) + b"a" * len(_LETTERS))
_BATCH = 10_000  # words: few enough that their shapes take no memory to speak of

_NOT_IN_NAMES = ("Sm", "Pd", "Cc", "Cf")
"""Unicode's mathematical signs, dashes and invisible characters, as pasted from a document."""


class DoubtfulWord(Exception):
    def __init__(self, word: str, cause: str) -> None:
        self.word, self.cause = word, cause


def evident_kinds(words: list[str]) -> list[str]:
    """The kinds of the tokens in each word, or `DOUBTFUL`.

    A million words have few shapes, such as `a00` and `-0.0e0`, and each shape is judged once.
    """
    judged = cache(lambda shape: _evident_kind(shape.decode()) or DOUBTFUL)
    kinds: list[str] = []
    for start in range(0, len(words), _BATCH):
        shapes = " ".join(words[start : start + _BATCH]).encode().translate(_SHAPES).split(b" ")
        kinds += map(judged, shapes)
    return kinds


class Doubts:
    """The words that are not evident, each with its tokens and their kinds."""

    def __init__(self, words: Iterable[str], dialect: Dialect) -> None:
        self.dialect = dialect
        self.tokens = {word: _tokens(word) for word in dict.fromkeys(words)}
        judged = cache(lambda shape: _evident_kind(shape.decode()) or NAME)
        self.kinds = {
            word: "".join([judged(token.encode().translate(_SHAPES)) for token in tokens])
            for word, tokens in self.tokens.items()
        }

    def settle(self, declared: set[str], proven: set[str], names: Iterable[str]) -> bool:
        """Decide which words are single names, and say whether any of those has parts.

        `names` are the file's evident names, and `proven` the words that cannot be arithmetic.
        """
        whole = [word for word in self.tokens if self._is_taken_whole(word, declared)]
        parts = {word: self.tokens[word] for word in whole}
        self.tokens.update((word, (word,)) for word in whole)
        self.kinds.update(dict.fromkeys(whole, NAME))
        # In `2x + 3x`, each word gives the other away.
        multiples = Counter(
            tokens[1] for word, tokens in parts.items() if len(tokens) == 2 and word not in proven
        )
        repeated = (name for name, count in multiples.items() if count > 1 and name[0].isalpha())
        variables = _Variables(chain(names, self._names(), repeated))
        for word, tokens in self.tokens.items():
            if word not in parts:
                doubt = _doubt_about_tokens(word, tokens, variables)
            else:
                doubt = None if word in proven else _doubt_about_name(word, parts[word], variables)
            if doubt:
                raise DoubtfulWord(word, doubt)
        return any(len(tokens) > 1 for tokens in parts.values())

    def _is_taken_whole(self, word: str, declared: set[str]) -> bool:
        kinds, dialect = set(self.kinds[word]), self.dialect
        if self.kinds[word][0] not in (NAME, UNSIGNED_NUMBER) or not kinds.isdisjoint("<>=^"):
            return False
        is_passed_on = dialect.spaced and kinds.isdisjoint(dialect.replaced)
        return (word in declared or is_passed_on) and not word.endswith(":")

    def _names(self) -> Iterator[str]:
        for word, tokens in self.tokens.items():
            kinds = self.kinds[word].replace(LABEL, "::")  # a row's name is no variable
            yield from (token for token, kind in zip(tokens, kinds, strict=True) if kind == NAME)


class _Variables:
    """The names in a file, collected only if a doubt hangs on them."""

    def __init__(self, names: Iterable[str]) -> None:
        self.collected = cache(lambda: set(names))

    def __contains__(self, name: object) -> bool:
        return name in self.collected() and str(name).lower() not in KEYWORDS


def _tokens(word: str) -> tuple[str, ...]:
    return (word,) if word.lower() in HEADINGS else tuple(_TOKEN.findall(word))


def _evident_kind(word: str) -> str | None:
    if NUMBER.fullmatch(word):
        return SIGNED_NUMBER if word[0] in "+-" else UNSIGNED_NUMBER
    if _PLAIN_NAME.fullmatch(word):
        return NAME
    return _OPERATORS.get(word) or (LABEL if _LABEL.fullmatch(word) else None)


def _doubt_about_name(word: str, parts: Sequence[str], variables: Container[str]) -> str | None:
    """Why a name may be a mistyped number, or arithmetic on other variables."""
    if _GROUPED_DIGITS.fullmatch(word) or _FORTRAN_NUMBER.match(word):
        return not_a_number(word)
    for part in parts:
        bare = part.strip("()") if part.startswith("(") else part.strip(".,;²³")
        for inner in (part, bare, _DIVISION.sub("", part)):
            if inner != word and inner in variables:
                return (
                    f"{quoted(word)} may be one name, or may stand for the variable "
                    f"{quoted(inner)}; rename it, or write each term like '+ 0.5 x'"
                )
    return None


def _doubt_about_tokens(word: str, tokens: Sequence[str], variables: Container[str]) -> str | None:
    """Why one of a word's tokens only looks like a name."""
    if _FORTRAN_NUMBER.search(word):
        return not_a_number(word)
    if word.lower() in HEADINGS:
        return None
    for before, token in zip(["", *tokens], tokens, strict=False):
        if _MORE_DIGITS.match(token) and (NUMBER.fullmatch(before) or not _evident_kind(token)):
            return not_a_number(before + token)
        if token in _OPERATORS or _evident_kind(token):
            continue
        if token.count("(") != token.count(")"):
            return (
                f"{quoted(word)} has an unmatched parenthesis; names hold no spaces, and sums "
                "must be multiplied out"
            )
        if stray := _stray_character(token):
            return f"{quoted(word)} holds {quoted(stray)}; write numbers and operators in ASCII"
        if doubt := _doubt_about_name(token, [token], variables):
            return doubt
    return None


def _stray_character(name: str) -> str | None:
    if name[0].isnumeric():
        return name[0]
    outside = re.sub(_SUBSCRIPT, "", name)
    strays = (c for c in outside if c not in "~|" and unicodedata.category(c) in _NOT_IN_NAMES)
    return next(strays, None)
