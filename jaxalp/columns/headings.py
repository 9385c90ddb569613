"""The usual headings of a table's columns, and the usual labels of its totals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum

from jaxalp.columns.names import folded

_TOTALS = (
    *("total", "totals", "subtotal", "subtotals", "sum", "sums", "σ", "∑"),
    *("summe", "gesamt", "gesamtsumme", "gesamtergebnis", "insgesamt", "zwischensumme"),
    *("totale", "totales", "totaal", "totalt", "totaux", "somme", "suma", "summa", "soma"),
    *("razem", "celkem", "toplam", "yhteensä", "итого", "всего", "合计", "合計", "总计", "합계"),
)
_WHOLES = (*_TOTALS, "all", "overall", "ergebnis")
"""Words that a total's label may have, but a scenario's too."""

_TOTAL = re.compile(rf"((grand|sub|overall) )?({'|'.join(_TOTALS)})( général| general)?")


class Heading(Enum):
    """A kind of column, with the pattern of its headings."""

    NAME = r"name|variable|parameter"
    VALUE = r"values?|val|wert|valeur|valor"
    SCENARIO = r"(s[cz][eé]nario|escenario|scen) ?(id|name|no|nr|number|label|#)?"
    OCCASION = r"case|sample|run|draw|date|time|timestamp|period|hour|day|week|month|year"
    DATE = r"(.* )?date"
    ORIGIN = r"(from|origin|source|src|start|tail|i)( .*)?"
    COUNTER = r"|#|id|index|no|nr|row|unnamed 0"
    NOTE = r"(unit|description|note|comment|remark|source|type)s?"
    REMARK = r"(description|note|comment|remark)s?"  # the notes that are free text
    SPREAD = r"sd|std|(st|std|standard)? ?dev(iation)?|sigma|variance|[lu]b|(lower|upper) bound"

    def fits(self, heading: str) -> bool:
        return bool(re.fullmatch(self.value, folded(heading)))


def is_any(heading: str, *kinds: Heading) -> bool:
    return any(kind.fits(heading) for kind in kinds)


def is_total(label: str) -> bool:
    """Whether the label is 'Total' or the like, and no more."""
    return bool(_TOTAL.fullmatch(" ".join(_words_of(label))))


def naming_totals(labels: Sequence[str]) -> list[int]:
    """The labels that may be a total's, such as 'May total', 'All' or 'Total loss'."""
    whole = "".join(labels).casefold()
    if not any(word in whole for word in _WHOLES):  # far quicker than a look at each label
        return []
    naming = {text for text in set(labels) if not set(_words_of(text)).isdisjoint(_WHOLES)}
    return [k for k, text in enumerate(labels) if text in naming]


def _words_of(label: str) -> list[str]:
    return re.findall(r"[^\W_]+|∑", label.casefold())
