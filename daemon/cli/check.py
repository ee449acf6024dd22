"""Defines `replan check`, which validates a config."""

import typer

from daemon.contract.config import ConfigError
from daemon.terminal.failures import BAD_INPUT, fail_with_faults
from daemon.terminal.loading import load_config_and_secrets
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from daemon.terminal.output import print_json


def check(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """List every fault of a config. Exits with 2 if there are any."""
    try:
        loaded = load_config_and_secrets(config)
    except ConfigError as error:
        if not as_json:
            fail_with_faults(config, error.faults)
        print_json({"faults": error.faults, "shops": {}})
        raise typer.Exit(BAD_INPUT) from None
    kinds = {name: shop.kind for name, shop in loaded.shops.items()}
    if as_json:
        print_json({"faults": [], "shops": kinds})
    else:
        shops = ", ".join(f"{name} ({kind})" for name, kind in kinds.items())
        typer.echo(f"{config} has no faults. Shops: {shops}")
