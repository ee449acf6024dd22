"""The example configs: inside the package when it is installed, in config/ in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def example_config(kind: str) -> str:
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "config"
    return (folder / f"{kind}.toml").read_text("utf-8")
