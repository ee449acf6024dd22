"""replan check"""

import typer

from daemon.cli.common import (
    BAD_INPUT,
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    config_faults,
    load_with_access,
    print_json,
)
from daemon.contract.config import ConfigError


def check(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """List every fault of a config. Exits with 2 if there are any."""
    with config_faults(config):
        try:
            shops = {name: shop.kind for name, shop in load_with_access(config).shops.items()}
        except ConfigError as error:
            if not as_json:
                raise
            print_json({"faults": error.faults, "shops": {}})
            raise typer.Exit(BAD_INPUT) from None
    if as_json:
        print_json({"faults": [], "shops": shops})
    else:
        typer.echo(f"{config} has no faults. Shops: {', '.join(f'{name} ({kind})' for name, kind in shops.items())}")
