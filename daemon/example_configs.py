"""Reads the example configs, which are in daemon/examples when replan is installed, and in config/ in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def example_config(kind: str) -> str:
    """Returns the text of the example for a kind of shop, or of the example model if `kind` is "capacity"."""
    installed = _PACKAGE / "examples"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "config"
    return (folder / f"{kind}.toml").read_text("utf-8")
