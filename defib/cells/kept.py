"""Answers about cell models that are kept on disk between runs."""

import hashlib
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from defib.base.cache import cache_folder
from defib.base.files import write_text


def kept(
    question: Any, answer: Callable[[], Any], still_true: Callable[[Any], bool] = lambda _: True
) -> Any:
    """The stored answer to a question, or else a new one. Both are plain data for JSON."""
    key = hashlib.sha256(json.dumps([_code_digest(), question]).encode()).hexdigest()[:24]
    path = cache_folder("cells") / f"{key}.json"
    try:
        if still_true(stored := json.loads(path.read_bytes())):
            return stored
    except (OSError, ValueError):
        pass
    text = json.dumps(answer())
    write_text(path, text)
    return json.loads(text)


@cache
def _code_digest() -> str:
    """An answer lasts as long as the code that gave it."""
    files = sorted(p for p in Path(__file__).parent.rglob("*") if p.suffix in (".py", ".c"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
