"""A built-in queue, or a file with [queue], as the text of a model file."""

import json

from qexact.api.model import Model
from qexact.display.table import exact_text
from qexact.errors import InputError
from qexact.numbers.values import published

_TABLES = ("define", "move", "delays", "measures", "values", "notation", "words")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _lines(table: dict[str, object]) -> list[str]:
    return [
        f"{key if key.isascii() else _toml(key)} = {_toml(value)}" for key, value in table.items()
    ]


def model_text(queue: object) -> str:
    """The text of the model file that spells out a built-in queue, or a file with [queue]."""
    if not isinstance(queue, Model):
        raise InputError("only the two built-in queues can be written as model files", "dialect")
    keys = queue.file()
    texts = {name: exact_text(published(value)) for name, value in keys["values"].items()}
    keys["values"] = {
        name: int(x) if x.isdigit() and len(x) < 19 else x for name, x in texts.items()
    }
    if Model(keys).values != queue.values:
        cause = "a symbol has the name of another parameter of the file; give it another name"
        raise InputError(cause, "dialect")
    tables = {key: keys.pop(key) for key in _TABLES if key in keys}
    expanded = " with the moves of its [queue]" if queue.builder.keys else ""
    blocks = [[f"# {queue.name}{expanded}.", *_lines(keys)]]
    for key, table in tables.items():
        if isinstance(table, list):
            blocks += [[f"[[{key}]]", *_lines(entry)] for entry in table]
        elif table:
            blocks.append([f"[{key}]", *_lines(table)])
    return "\n\n".join(map("\n".join, blocks)) + "\n"
