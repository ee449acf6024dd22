"""Keeps compiled kernels on disk, for as long as the source that went into them is unchanged.

numba's own cache looks only at the file that defines a function. A kernel contains the code of every kernel that it
calls, so after an upgrade that cache would go on running the old code of other files. It also raises if one of its
files is damaged, or if it finds no folder to write to. This one compiles the kernel again in all three cases.
"""

import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize, sigutils
from numba.misc.appdirs import AppDirs

log = logging.getLogger(__name__)

_SOLVERS = Path(__file__).resolve().parent


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one kernel, with a file for each signature. numba's dispatcher calls its methods.

    A file begins with a checksum of its content and of the source. So one test finds both a file that is damaged and
    one that is out of date, before any of it is loaded.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = _source_digest(Path(function.__code__.co_filename).resolve())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Returns the kernel as it was compiled for that signature, or None if it has to be compiled."""
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with suppress(OSError):
                checksum, _, content = (folder / name).read_bytes().partition(b"\n")
                if checksum == self._checksum(content):
                    return numba.core.compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Writes a compiled kernel to the first folder that takes it."""
        if cres.library.has_dynamic_globals:  # it holds addresses that mean nothing in another process
            return
        name, content = self._file_name(sig, cres.codegen), serialize.dumps(cres._reduce())
        if not any(_write(folder / name, self._checksum(content) + b"\n" + content) for folder in _folders()):
            _warn_of_no_folder()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Installations and processors that share a folder get files of their own. An upgrade overwrites its own."""
        arguments = sigutils.normalize_signature(signature)[0]
        variant = repr((str(_SOLVERS), sys.implementation.cache_tag, codegen.magic_tuple(), arguments))
        return f"{self._name}.{hashlib.sha256(variant.encode()).hexdigest()[:16]}.kernel"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source + content).hexdigest().encode()


def is_writable() -> bool:
    """Says whether a kernel that one process compiles can be kept for another."""
    return any(_write(folder / "writable", b"") for folder in _folders())


def _folders() -> list[Path]:
    """Returns the folders for kernels, the preferred one first. NUMBA_CACHE_DIR replaces the one beside the source."""
    preferred = Path(numba.config.CACHE_DIR) if numba.config.CACHE_DIR else _SOLVERS / "__pycache__"
    return [preferred / "kernels", Path(AppDirs("replan", appauthor=False).user_cache_dir) / "kernels"]


def _source_digest(file: Path) -> bytes:
    """Returns a digest of all that can go into a kernel of that file.

    That is its solver's package and the modules that the solvers share, since no solver imports another.
    """
    package = next((folder for folder in file.parents if folder.parent == _SOLVERS), None)
    return _package_digest(package)


@cache
def _package_digest(package: Path | None) -> bytes:
    """It is worked out once, as the package is imported, so that it describes the code that this process runs."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for path in sorted([*_SOLVERS.glob("*.py"), *(package.rglob("*.py") if package else ())]):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


def _write(path: Path, content: bytes) -> bool:
    """Replaces a file in one step, so that another process never reads half of it. Returns whether that worked."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True


@cache
def _warn_of_no_folder() -> None:
    log.warning(
        "The compiled solvers cannot be kept in %s, so every start has to compile them again; "
        "set NUMBA_CACHE_DIR to a folder that can be written",
        " or ".join(map(str, _folders())),
    )
