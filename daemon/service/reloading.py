"""Which part of a new config a running daemon can take."""

import logging
from dataclasses import replace

from daemon.contract.config import Config

log = logging.getLogger(__name__)


def applicable(old: Config, new: Config) -> Config:
    """The new config, but with what says who and where the daemon is as it was."""
    moved = {
        "name": new.name != old.name,
        "mqtt.url": str(new.mqtt.url) != str(old.mqtt.url),
        "mqtt.prefix": new.mqtt.prefix != old.mqtt.prefix,
        "store.path": new.store != old.store,
        "http.listen": new.http.listen != old.http.listen,
    }
    if keys := [key for key, differs in moved.items() if differs]:
        log.warning("A change to %s takes effect at the next start", " or ".join(keys))
    # Another broker's password must not go to this one.
    mqtt = old.mqtt if moved["mqtt.url"] else new.mqtt.model_copy(update={"prefix": old.mqtt.prefix})
    http = new.http.model_copy(update={"listen": old.http.listen})
    return replace(new, name=old.name, mqtt=mqtt, store=old.store, http=http)
