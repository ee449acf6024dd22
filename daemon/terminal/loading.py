"""Loads the config and finds the store for a command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.contract.config import Config, ConfigError, load_config
from daemon.terminal.failures import fail, failing_on_config_error


def load_config_and_secrets(path: Path) -> Config:
    """Returns the config. Raises ConfigError if it has faults, or a secret or certificate in it cannot be read."""
    from daemon.service.credentials import access_faults

    config = load_config(path)
    if faults := access_faults(config):
        raise ConfigError(faults)
    return config


@contextmanager
def store_path(config: Path, store: Path | None) -> Iterator[Path]:
    """Yields `store`, or the path of the config's store if that is None. A StoreError in the block ends the command."""
    from daemon.store import StoreError

    with failing_on_config_error(config):
        path = store or load_config(config, needs_shops=False).store
    try:
        yield path
    except StoreError as error:
        fail(error)
