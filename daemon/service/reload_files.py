"""How `replan reload` reaches the daemon: by files beside the store.

That needs no signal, which Windows lacks, and no token or HTTP, which a config need not have. Whoever may write to the
store's folder may ask.
"""

import glob
import json
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any


def ask_for_reload(store: Path, timeout: float) -> dict[str, Any] | None:
    """Returns the daemon's answer, or None if there is none in time. Raises OSError if it cannot be asked."""
    request = store.with_name(f"{store.name}.{uuid.uuid4().hex[:12]}.reload")
    answer, deadline = request.with_suffix(".answer"), time.monotonic() + timeout
    request.touch()
    try:
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError, ValueError):  # it may be half written
                return dict(json.loads(answer.read_bytes()))
            time.sleep(0.05)
        return None
    finally:
        request.unlink(missing_ok=True)
        answer.unlink(missing_ok=True)


def take_requests(store: Path) -> Iterator[Callable[[str], None]]:
    """Yields, for each new request, the function that takes its answer as JSON."""
    with suppress(OSError):
        for request in list(store.parent.glob(f"{glob.escape(store.name)}.*.reload")):
            request.unlink()
            yield partial(_answer, request.with_suffix(".answer"))


def _answer(path: Path, text: str) -> None:
    with suppress(OSError), path.open("x", encoding="utf-8") as file:
        file.write(text)
