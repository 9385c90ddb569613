"""The LP format, section by section. Every token is understood, or refused with its line.

Writers let variables be called `gen`, `st` or `end`, so a keyword is a heading only where it cannot
be a variable.
"""

from __future__ import annotations

import re

from jaxalp.files.draft import OBJECTIVE, Draft
from jaxalp.files.readers.lp_declarations import LEADING_LIMIT, OPPOSITE, REVERSED, Declarations
from jaxalp.files.readers.lp_dialects import KEYWORDS, Section, dialect_of
from jaxalp.files.readers.lp_tokens import FINISH, tokenised
from jaxalp.files.readers.lp_words import NAME, UNSIGNED_NUMBER
from jaxalp.files.readers.syntax import UNSIGNED, Refusal, line_of, quoted, unsupported

_SENSES = {Section.MINIMISE: 1, Section.MAXIMISE: -1}
_FIRST_WORD = re.compile(r"^[^\S\n]*([^\s\\][^\s\\:]*)", re.M)
_GLPK_CONSTANT = re.compile(rf"^\\\* constant term = (-?{UNSIGNED}) \*\\$", re.M)


def read_lp(text: str) -> Draft:
    if (first := _FIRST_WORD.search(text)) and first[1].lower() not in KEYWORDS:
        raise Refusal(
            line_of(first),
            "this is not an LP file, which starts with Minimize or Maximize, or an MPS file, which "
            f"starts with NAME or ROWS: found {quoted(first[1])}. A comment starts with '\\' in "
            "LP, and with '*' in MPS",
        )
    draft = _Reader(text).read()
    if constant := _GLPK_CONSTANT.search(text):  # GLPK records it in a comment alone
        draft.add_term(OBJECTIVE, float(constant[1]))
    return draft


class _Reader(Declarations):
    def __init__(self, text: str) -> None:
        dialect = dialect_of(text)
        super().__init__(tokenised(text, dialect), dialect)
        self.has_objective = False

    def read(self) -> Draft:
        while (section := self._heading()) is not Section.END:
            if section in _SENSES:
                self._objective(_SENSES[section])
            elif section is Section.ROWS:
                self._rows()
            elif section is Section.BOUNDS:
                self.bounds()
            else:
                self.variable_list(section)
        if self.kinds[self.at] != FINISH:
            self.expected("nothing more")
        if not self.has_objective:
            self.refuse("the file has no Minimize or Maximize")
        self._check_constants()
        for column in self.binaries:
            self.draft.make_binary(column)
        return self.draft

    def _heading(self) -> Section:
        heading, lines = self.spelled_heading(self.at), self.tokens.lines
        if not heading:
            self.expected("the line 'End'")
        section, length = heading
        shares_line = not self.tokens.is_on_new_line(self.at) and section is not Section.END
        if shares_line and lines[self.at] != lines[self.heading]:
            self.refuse(
                f"{quoted(self.texts[self.at])} needs a sign before it if it is a variable, and a "
                "new line if it is a heading"
            )
        if self.tokens.is_on_new_line(self.at):
            self.margin = self.tokens.indentation(self.at)
        self.heading = self.at
        self.at += length
        self.skip(":")
        return section

    def _label(self) -> str | None:
        if self.kinds[self.at + 1] != ":":
            return None
        label = self.take(NAME + UNSIGNED_NUMBER, "a name")
        self.at += 1
        return label

    def _objective(self, sense: int) -> None:
        if self.has_objective:
            self.refuse("this is a second objective; keep one", self.heading)
        self.has_objective, self.draft.sense = True, sense
        self._label()
        self.terms(OBJECTIVE)
        self._check_declarations()
        if not self.spelled_heading(self.at):
            self.expected("'+', '-' or 'Subject To'")
        if self.spelled_heading(self.at) != (Section.ROWS, 1) and self.kinds[self.at + 1] == ":":
            self.refuse("expected 'Subject To' before the first row")

    def _check_constants(self) -> None:
        """`3e1` is 30, unless there is a variable e1."""
        for at in self.constants:
            word = self.texts[at]
            if (name := word.lstrip("+-.0123456789")) in self.draft.columns:
                self.refuse(
                    f"{quoted(word)} may be a number or a multiple of {quoted(name)}; put a space "
                    "before the variable, or write the number out",
                    at,
                )

    def _rows(self) -> None:
        while not self.ends_statements():
            self._row()
        self._check_declarations()

    def _row(self) -> None:
        """`name: terms <= limit`, or `name: limit <= terms <= limit`."""
        draft = self.draft
        # The numbers count a quadratic objective as a row, so that they agree with SCIP's.
        row = draft.add_row(self._label() or f"row{len(draft.row_names) + self.has_products}")
        start, first = self.at, None
        if LEADING_LIMIT.match(self.kinds, start):
            first = self.limit(), REVERSED[self.relation()]
        self.terms(row)
        relation = self.relation("'+', '-' or a relation such as '<='")
        self.set_limit(draft.low, draft.high, row, relation, self.limit())
        if first:
            is_one_line = self.tokens.lines[start] == self.tokens.lines[self.at - 1]
            if first[1] + relation not in OPPOSITE or not is_one_line:
                self.refuse("write a row like 'x + y >= 1' or '1 <= x + y <= 5', on a line", start)
            self.set_limit(draft.low, draft.high, row, first[1], first[0])
        is_labelled = self.kinds[self.at + 1] == ":"
        if not (self.tokens.is_on_new_line(self.at) or is_labelled):
            self._check_rest_of_line()

    def _check_rest_of_line(self) -> None:
        """In `x >= 2 y`, y would begin the next row. Only a file of one line may go on so."""
        at, lines = self.at, self.tokens.lines
        if self.kinds.startswith("->", at) or self.kinds.startswith("<->", at):
            self.refuse(unsupported("indicator constraints"))
        is_last = self.kinds[at + 1] == FINISH
        if self.spelled_heading(at) and (is_last or lines[at] == lines[self.heading]):
            return
        self.refuse(
            f"{quoted(self.texts[at])} follows the right-hand side {quoted(self.texts[at - 1])}; "
            "move all variables to the left, and start each row on a new line"
        )

    def _check_declarations(self) -> None:
        line = self.tokens.declarations
        if line is not None and line < self.tokens.lines[self.at - 1]:
            self.refuse(
                f"line {line} looks like the start of the bounds or a list, yet this line follows "
                "it; put those sections last, and space the operators",
                self.at - 1,
            )
