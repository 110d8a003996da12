"""The results of tasks as NumPy archives. A pickle would run any code in a file; this builds only our own values."""

import importlib
import io
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def encode(value: Any) -> bytes:
    """For numbers, text, arrays, lists, tuples, dicts and our dataclasses. What is shared stays shared."""
    arrays: dict[str, Any] = {}
    nodes: list[Any] = []
    seen: dict[int, int] = {}

    def visit(item: Any) -> Any:
        if item is None or type(item) in (bool, int, float, str):
            return item
        if id(item) not in seen:
            if isinstance(item, np.ndarray | np.generic):
                arrays[name := str(len(arrays))] = item
                node = ["array" if isinstance(item, np.ndarray) else "scalar", name]
            elif type(item) in (list, tuple):
                node = [type(item).__name__, [visit(x) for x in item]]
            elif isinstance(item, dict):
                node = ["dict", [[visit(key), visit(x)] for key, x in item.items()]]
            else:
                members = [[x.name, visit(getattr(item, x.name))] for x in fields(item) if x.init]
                node = [f"{type(item).__module__}:{type(item).__name__}", members]
            seen[id(item)] = len(nodes)
            nodes.append(node)
        return [seen[id(item)]]

    root, stream = visit(value), io.BytesIO()
    np.savez(stream, layout=np.frombuffer(json.dumps([root, nodes]).encode(), np.uint8), **arrays)
    return stream.getvalue()


def _class(name: str) -> Any:
    module, _, member = name.partition(":")
    found = getattr(importlib.import_module(module), member) if module.startswith("fitting.") else None
    if not (isinstance(found, type) and is_dataclass(found) and found.__module__ == module):
        raise ValueError(f"{name} is not one of our values")
    return found


def decode(content: bytes) -> Any:
    built: list[Any] = []

    def get(item: Any) -> Any:
        return built[item[0]] if isinstance(item, list) else item

    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        root, nodes = json.loads(arrays["layout"].tobytes())
        for kind, body in nodes:
            if kind in ("array", "scalar"):
                built.append(arrays[body] if kind == "array" else arrays[body][()])
            elif kind in ("list", "tuple"):
                built.append((list if kind == "list" else tuple)(map(get, body)))
            else:
                members = {get(key): get(x) for key, x in body}
                built.append(members if kind == "dict" else _class(kind)(**members))
    return get(root)
