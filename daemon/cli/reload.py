"""Defines `replan reload`, which has a daemon on this host read its config again."""

from typing import Annotated

import typer

from daemon.contract.api import Reloaded
from daemon.contract.config import load_config
from daemon.service.reload_files import ask_for_reload
from daemon.terminal.failures import BAD_INPUT, fail, failing_on_config_error
from daemon.terminal.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from daemon.terminal.output import print_json


def reload(
    config: ConfigOption = DEFAULT_CONFIG,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for the daemon's answer.")] = 300,
    as_json: JsonOption = False,
) -> None:
    """Have the daemon on this host read its config again, and show what that changed. Exits with 2 if it is refused."""
    from daemon.store.files import is_in_use

    with failing_on_config_error(config):
        store = load_config(config).store
    try:
        if not is_in_use(store):
            fail(f"no daemon is using {store}; start `replan run`. A new store.path takes effect only at a start")
        answer = ask_for_reload(store, timeout)
    except OSError as error:
        fail(f"the daemon cannot be asked in {store.parent} ({error.strerror}); run this as the daemon's user")
    if answer is None:
        fail(f"the daemon has not answered in {timeout:g} s; its log says whether it has reloaded")
    if as_json:
        print_json(answer)
    if "error" in answer:
        fail(answer["error"]["message"], BAD_INPUT)
    if not as_json:
        typer.echo(Reloaded.model_validate(answer).tell())
