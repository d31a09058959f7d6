"""A finding, a warning or a piece of advice."""

from typing import Any


class Said(str):
    """A sentence. `code` and `fields` say the same for tests, which should not match the wording."""

    code: str
    fields: dict[str, Any]


def said(code: str, text: str, /, **fields: Any) -> Said:
    sentence = Said(text)
    sentence.code = code
    sentence.fields = fields
    return sentence
