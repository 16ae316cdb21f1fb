"""What a model's author says of its names, which results carry along for their pictures."""

from collections.abc import Mapping
from typing import NamedTuple

from qexact.display.notation import Notation


class Wording(NamedTuple):
    """The symbols and the words that stand for names."""

    notation: Notation = {}
    words: Mapping[str, str] = {}
