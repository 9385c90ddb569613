"""Sums and numbers in an LP file."""

from __future__ import annotations

import math
from typing import NoReturn

from jaxalp.files.draft import INFINITY, OBJECTIVE, Draft
from jaxalp.files.readers.lp_dialects import HEADINGS, KEYWORDS, Section
from jaxalp.files.readers.lp_tokens import FINISH, Tokens
from jaxalp.files.readers.lp_words import NAME, NUMBERS, SIGNED_NUMBER, UNSIGNED_NUMBER
from jaxalp.files.readers.syntax import INFINITE, Refusal, quoted, too_large

SIGNS = "+-" + SIGNED_NUMBER
"""The kinds of token that begin a further term."""


class Cursor:
    """A place among the tokens. What it passes goes into the draft."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.texts, self.kinds = tokens, tokens.texts, tokens.kinds
        self.draft = Draft()
        self.at = 0
        self.heading = 0  # where the current section began
        self.margin = 0  # the indentation there
        self.has_products = False  # in the objective
        self.constants: list[int] = []  # where the objective has them

    def refuse(self, cause: str, at: int | None = None) -> NoReturn:
        raise Refusal(self.tokens.lines[self.at if at is None else at], cause)

    def expected(self, what: str) -> NoReturn:
        if self.kinds[self.at] == FINISH:
            self.refuse(f"expected {what}, but the file stops; it may have been cut off")
        after = f" after {quoted(self.texts[self.at - 1])}" if self.at else ""
        self.refuse(f"expected {what}{after}, but found {quoted(self.texts[self.at])}")

    def take(self, kinds: str, what: str) -> str:
        """The next token, which must be of one of these kinds."""
        if self.kinds[self.at] not in kinds:
            self.expected(what)
        self.at += 1
        return self.texts[self.at - 1]

    def skip(self, kind: str) -> bool:
        """Pass the next token if it is of this kind."""
        is_there = self.kinds[self.at] == kind
        self.at += is_there
        return is_there

    def spelled_heading(self, at: int) -> tuple[Section, int] | None:
        """The section that the tokens here spell, names or not, and how many tokens that takes."""
        word = self.texts[at].lower()
        if word not in KEYWORDS:
            return None
        pair = f"{word} {self.texts[at + 1].lower()}"
        if pair in HEADINGS and (word != "general" or not self.tokens.is_on_new_line(at + 1)):
            return HEADINGS[pair], 2
        return (HEADINGS[word], 1) if word in HEADINGS else None

    def limit(self) -> float:
        """A number or an infinity."""
        sign = 1.0
        if self.kinds[self.at] not in NUMBERS:
            sign = self._sign()
            if self.kinds[self.at] not in NUMBERS and not INFINITE.fullmatch(self.texts[self.at]):
                self.expected("a number (variables belong on the left)")
        value = sign * float(self.texts[self.at])
        self.at += 1
        return value if abs(value) < INFINITY else math.copysign(math.inf, value)

    def terms(self, row: int) -> None:
        """A sum, which may be empty. It ends before the first term that has no sign."""
        kinds, texts, draft = self.kinds, self.texts, self.draft
        if kinds[self.at] in "<>=" + FINISH or (row == OBJECTIVE and self._ends_objective()):
            return
        while True:
            sign = self._sign() if kinds[self.at] in "+-" else 1.0
            number = self._number()
            coef = sign if number is None else sign * number
            if kinds[self.at] == NAME and (
                row != OBJECTIVE or number is None or not self._ends_objective()
            ):
                draft.add_term(row, coef, draft.column(texts[self.at]))
                self.at += 1
            elif number is not None:
                self._refuse_product()
                if row != OBJECTIVE:
                    self.refuse(
                        f"the number {quoted(texts[self.at - 1])} multiplies no variable; "
                        "constants belong on the right, and no name may be a number",
                        self.at - 1,
                    )
                draft.add_term(row, coef)
                self.constants.append(self.at - 1)
            else:
                self.take("[", "a number or a variable")
                self._products(row, sign)
            if kinds[self.at] not in SIGNS:
                self._refuse_product()
                return

    def _sign(self) -> float:
        sign = 1.0
        while (kind := self.kinds[self.at]) in "+-":
            sign = -sign if kind == "-" else sign
            self.at += 1
        return sign

    def _number(self) -> float | None:
        if self.kinds[self.at] not in NUMBERS:
            return None
        number = float(self.texts[self.at])
        if abs(number) >= INFINITY:
            self.refuse(too_large(self.texts[self.at]))
        self.at += 1
        return number

    def _products(self, row: int, sign: float) -> None:
        """The rest of `[ 2 x * y - z ^ 2 ] / 2`."""
        products: list[tuple[float, int, int]] = []
        while not self.skip("]"):
            if products and self.kinds[self.at] not in SIGNS:
                self.expected("'+', '-' or ']'")
            coef, number = self._sign(), self._number()
            left = right = self.draft.column(self.take(NAME, "a variable"))
            if self.skip("^"):
                self._two("the power 2")
            else:
                self.take("*", "'*' or '^', as brackets hold only products,")
                right = self.draft.column(self.take(NAME, "a variable"))
            products.append((coef if number is None else coef * number, left, right))
        if row == OBJECTIVE or self.kinds[self.at] == "/":
            self.take("/", "'/ 2', as the objective's products are written doubled,")
            self._two("2")
            sign /= 2
        for coef, left, right in products:
            self.draft.add_term(row, sign * coef, left, right)
        self.has_products |= row == OBJECTIVE and bool(products)

    def _two(self, what: str) -> None:
        if self.kinds[self.at] != UNSIGNED_NUMBER or float(self.texts[self.at]) != 2:
            self.expected(what)
        self.at += 1

    def _refuse_product(self) -> None:
        if self.kinds[self.at] in "*^/":
            self.refuse(
                f"{quoted(self.texts[self.at])} cannot follow {quoted(self.texts[self.at - 1])}; "
                "write a multiple as '0.5 x', and a product as '[ 3 x * y ]'"
            )

    def _ends_objective(self) -> bool:
        """Whether a heading stands here, where a variable of the same name could stand too."""
        at, tokens = self.at, self.tokens
        if not (heading := self.spelled_heading(at)):
            return False
        if heading[1] > 1 or self.kinds[at + 1] == FINISH:
            return True
        following = self.kinds[at + 2] != ":" and self.spelled_heading(at + 1)
        if not tokens.is_on_new_line(at):
            is_before_row = self.kinds[at + 1] in NAME + UNSIGNED_NUMBER and not following
            return heading[0] is Section.ROWS and is_before_row
        if following and following[0] is Section.ROWS:
            return False
        goes_on = self.kinds[at + 1] in SIGNS + "*^"
        if goes_on and not tokens.is_on_new_line(at + 1):
            return False
        is_indented = tokens.indentation(at) > self.margin
        return not (is_indented and (goes_on or following))
