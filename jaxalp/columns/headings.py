"""The usual headings of a table whose names run down a column, and what they say of their own."""

from __future__ import annotations

import re
from enum import Enum

from jaxalp.columns.names import folded


class Heading(Enum):
    """A kind of column, with the pattern of its headings."""

    NAME = r"name|variable|parameter"
    VALUE = r"values?|val|wert|valeur|valor"
    SCENARIO = r"(s[cz][eé]nario|escenario|scen) ?(id|name|no|nr|number|label|#)?"
    OCCASION = r"case|sample|run|draw|date|time|timestamp|period|hour|day|week|month|year"
    COUNTER = r"|#|id|index|no|nr|row|unnamed 0"
    NOTE = r"(unit|description|note|comment|remark|source|type)s?"
    SPREAD = r"sd|std|(st|std|standard)? ?dev(iation)?|sigma|variance|[lu]b|(lower|upper) bound"

    def fits(self, heading: str) -> bool:
        return bool(re.fullmatch(self.value, folded(heading)))


def is_any(heading: str, *kinds: Heading) -> bool:
    return any(kind.fits(heading) for kind in kinds)
