"""Limits in an LP file, and the sections that declare variables' bounds and types."""

from __future__ import annotations

import math
import re

from jaxalp.files.readers.lp_dialects import Dialect, Section
from jaxalp.files.readers.lp_terms import SIGNS, Cursor
from jaxalp.files.readers.lp_tokens import FINISH, Tokens
from jaxalp.files.readers.lp_words import NAME, NUMBERS
from jaxalp.files.readers.syntax import INFINITE, quoted, unsupported

_RELATIONS = "<>="
REVERSED = {"<": ">", ">": "<", "=": "="}
OPPOSITE = ("<>", "><")
LEADING_LIMIT = re.compile(rf"[+-]?[{NUMBERS}][<>=]")  # over kinds
_UNSUPPORTED = {
    Section.SEMI_CONTINUOUS: "semi-continuous variables",
    Section.SOS: "SOS constraints",
    Section.NONLINEAR: "general and piecewise-linear constraints",
}
_FINITE_BOUNDS = re.compile(rf"(?:[{NUMBERS}]<{NAME}<[{NUMBERS}])+")


class Declarations(Cursor):
    def __init__(self, tokens: Tokens, dialect: Dialect) -> None:
        super().__init__(tokens)
        self.dialect = dialect
        self.binaries: list[int] = []  # made so at the end, as bounds may still follow

    def ends_statements(self) -> bool:
        """Whether a heading stands where a row or a bound could begin."""
        at = self.at
        if not (heading := self.spelled_heading(at)):
            return self.kinds[at] == FINISH
        following = self.kinds[at + 1]
        if heading[1] > 1:
            return True
        if following == ":":
            is_alone = self.tokens.is_on_new_line(at + 2) and not self.dialect.generated
            if is_alone and heading[0] is Section.BOUNDS:
                self.refuse(
                    f"{quoted(self.texts[at] + ':')} may be a heading or a row's name; drop the "
                    "colon, or rename the row"
                )
            return False
        if following in SIGNS and not self.tokens.is_on_new_line(at + 1):
            return heading[0] is Section.BOUNDS and self._is_at_limit(at + 1)
        return following not in _RELATIONS

    def _is_at_limit(self, at: int) -> bool:
        """Whether a number or an infinity stands here, before a relation."""
        if LEADING_LIMIT.match(self.kinds, at):
            return True
        is_signed = self.kinds[at] in "+-"
        return is_signed and bool(INFINITE.fullmatch(self.texts[at + 1]))

    def relation(self, what: str = "a relation such as '<='") -> str:
        if (relation := self.kinds[self.at]) not in _RELATIONS:
            self.expected(what)
        self.at += 1
        return relation

    def set_limit(
        self, low: list[float], high: list[float], k: int, sign: str, limit: float
    ) -> None:
        if (limit == math.inf and sign != "<") or (limit == -math.inf and sign != ">"):
            self.refuse("no value meets this infinite limit (1e20 or more)", self.at - 1)
        if sign != "<":
            low[k] = limit
        if sign != ">":
            high[k] = limit

    def bounds(self) -> None:
        while True:
            if run := _FINITE_BOUNDS.match(self.kinds, self.at):
                self._finite_bounds(run.end())
            elif self._is_freed():
                column = self.draft.column(self.texts[self.at])
                self.draft.lb[column], self.draft.ub[column] = -math.inf, math.inf
                self.at += 2
            elif self.ends_statements():
                return
            else:
                self._bound()

    def _finite_bounds(self, stop: int) -> None:
        """Bounds like `0 <= x <= 5`, which fill most of a large section, in one go."""
        draft, texts = self.draft, self.texts
        for at in range(self.at, stop, 5):
            column = draft.column(texts[at + 2])
            draft.lb[column], draft.ub[column] = float(texts[at]), float(texts[at + 4])
        self.at = stop

    def _is_freed(self) -> bool:
        """`gen free` frees the variable gen, unless there is none: then it is a list."""
        name, word = self.texts[self.at : self.at + 2]
        if word.lower() != "free" or self.tokens.is_on_new_line(self.at + 1):
            return False
        is_list = self.spelled_heading(self.at) and word in self.draft.columns
        return self.kinds[self.at] == NAME and (name in self.draft.columns or not is_list)

    def _bound(self) -> None:
        """`x <= 5`, `1 <= x` or `1 <= x <= 5`."""
        draft, start, limits = self.draft, self.at, []
        if self.kinds[start] != NAME or (
            self.kinds[start + 2] == NAME and INFINITE.fullmatch(self.texts[start])
        ):
            limit = self.limit()
            limits.append((REVERSED[self.relation()], limit))
        column = draft.column(self.take(NAME, "a variable"))
        # In `0 <= my var <= 1`, var must not begin the next bound.
        if not limits or self.kinds[self.at] in _RELATIONS or self._is_at_stray_name():
            relation = self.relation("'free' or a relation, as a bound is on one variable,")
            limits.append((relation, self.limit()))
        if len(limits) > 1 and limits[0][0] + limits[1][0] not in OPPOSITE:
            self.refuse("write two bounds like '1 <= x <= 5'", start)
        if self.dialect.omits_minus_infinity and limits[0][0] == "<" and len(limits) == 1:
            draft.lb[column] = -math.inf
        for relation, limit in limits:
            self.set_limit(draft.lb, draft.ub, column, relation, limit)

    def _is_at_stray_name(self) -> bool:
        is_name = self.kinds[self.at] == NAME and not self.spelled_heading(self.at)
        return is_name and not self.tokens.is_on_new_line(self.at)

    def variable_list(self, section: Section) -> None:
        while not self._ends_list():
            if section in _UNSUPPORTED:  # HiGHS writes such a heading with nothing below it
                self.refuse(f"{quoted(self.texts[self.at])}: {unsupported(_UNSUPPORTED[section])}")
            name = self.take(NAME, "a variable")
            if name not in self.draft.columns and not self._may_be_unused(self.at - 1):
                self.refuse(
                    f"{quoted(name)} is listed, but is in no row or bound; check the name",
                    self.at - 1,
                )
            column = self.draft.column(name)
            self.draft.integer[column] = True
            if section is Section.BINARIES:
                self.binaries.append(column)

    def _may_be_unused(self, at: int) -> bool:
        """A word at the margin is rather a mistyped heading."""
        return self.dialect.lists_unused and self.tokens.indentation(at) > self.margin

    def _ends_list(self) -> bool:
        """A list has no syntax that tells a name from a heading, so its layout must."""
        at, tokens, word = self.at, self.tokens, self.texts[self.at]
        if not (heading := self.spelled_heading(at)):
            return self.kinds[at] == FINISH
        is_variable = word in self.draft.columns
        if self.kinds[at + 1] == FINISH or (heading[1] > 1 and not is_variable):
            return True
        if not is_variable and not self.dialect.lists_unused:
            return True
        if heading[0] is Section.END or not tokens.is_on_new_line(at):
            return False
        if tokens.indentation(at) > self.margin:
            return False
        spellings = self.dialect.headings
        is_indenting = self.dialect.generated or tokens.indentation(at - 1) > self.margin
        if word in spellings or not (spellings or is_indenting):
            self.refuse(f"{quoted(word)} may be a heading or a variable; indent the variables")
        return not spellings
