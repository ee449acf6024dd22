"""The kernel cache, in a copy of the project that pip installs."""

import os
import shutil
import subprocess
import sys

import pytest

CALLER = """
from solvers.compiled import kernel
from solvers.sample.callee import factor

@kernel
def scaled(value):
    return factor() * value
"""
CALLEE = """
from solvers.compiled import kernel

@kernel
def factor():
    return {}
"""
RUN = "from solvers.sample.caller import scaled; print(scaled(10), 'loaded' if scaled.stats.cache_hits else 'compiled')"


class Installation:
    def __init__(self, root, folder):
        self.source, self.target, self.cache = folder / "source", folder / "site", folder / "cache"
        for name in ("daemon", "solvers", "config"):
            shutil.copytree(root / name, self.source / name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(root / name, self.source)
        (self.source / "solvers/sample").mkdir()
        (self.source / "solvers/sample/caller.py").write_text(CALLER)

    def install(self, factor):
        (self.source / "solvers/sample/callee.py").write_text(CALLEE.format(factor))
        options = "--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--upgrade", "--target"
        command = [sys.executable, "-m", "pip", "install", *options, self.target, self.source]
        subprocess.run(command, check=True, capture_output=True)

    def run(self, *arguments, cache=None):
        """Its home is in the same place as its cache, so that neither can be written if that cannot."""
        folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(cache or self.cache))
        command = [sys.executable, *(arguments or ("-c", RUN))]
        return subprocess.run(command, capture_output=True, text=True, cwd=self.target, env=os.environ | folders)


@pytest.fixture(scope="module")
def installation(pytestconfig, tmp_path_factory):
    made = Installation(pytestconfig.rootpath, tmp_path_factory.mktemp("installation"))
    made.install(factor=2)
    return made


def test_damaged_files_and_a_reinstall_that_changes_another_file_make_a_kernel_compile_again(installation):
    assert installation.run().stdout == "20 compiled\n"
    caller, callee = sorted(installation.cache.rglob("*.kernel"), reverse=True)
    caller.write_bytes(b"")
    content = bytearray(callee.read_bytes())
    content[len(content) // 2] ^= 1
    callee.write_bytes(content)
    assert [installation.run().stdout for _ in range(2)] == ["20 compiled\n", "20 loaded\n"]
    assert callee.read_bytes() != content

    installation.install(factor=3)
    assert installation.run().stdout == "30 compiled\n"
    assert sorted(installation.cache.rglob("*.kernel"), reverse=True) == [caller, callee]


def test_without_a_folder_to_write_to_kernels_and_commands_still_run(installation, tmp_path):
    (tmp_path / "file").touch()
    nowhere = tmp_path / "file" / "cache"
    result = installation.run(cache=nowhere)
    assert result.stdout.endswith("0 compiled\n")
    assert result.stderr.count("set NUMBA_CACHE_DIR") == 1
    result = installation.run("-m", "daemon", "journal", "--store", tmp_path / "none.db", cache=nowhere)
    assert result.stderr.startswith("there is no store at")
