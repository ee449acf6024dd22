"""Carries `replan reload` to the daemon, and its answer back, in files beside the store.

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

#: The command looks for the answer once in this many seconds.
POLL_INTERVAL = 0.05


def ask_for_reload(store: Path, timeout: float) -> dict[str, Any] | None:
    """Asks the daemon that has the store to reload, and returns its answer, or None after `timeout` seconds.

    Raises OSError if the request cannot be written.
    """
    request = store.with_name(f"{store.name}.{uuid.uuid4().hex[:12]}.reload")
    answer = request.with_suffix(".answer")
    deadline = time.monotonic() + timeout
    request.touch()
    try:
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError, ValueError):  # it may be half written
                return dict(json.loads(answer.read_bytes()))
            time.sleep(POLL_INTERVAL)
        return None
    finally:
        request.unlink(missing_ok=True)
        answer.unlink(missing_ok=True)


def take_reload_requests(store: Path) -> Iterator[Callable[[str], None]]:
    """Removes the file of each new request, and yields for each the function that writes its answer, as JSON text."""
    with suppress(OSError):
        for request in list(store.parent.glob(f"{glob.escape(store.name)}.*.reload")):
            request.unlink()
            yield partial(_write_answer, request.with_suffix(".answer"))


def _write_answer(path: Path, text: str) -> None:
    with suppress(OSError), path.open("x", encoding="utf-8") as file:
        file.write(text)
