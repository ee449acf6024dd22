"""Works out which part of a new config a running daemon can take."""

from dataclasses import replace

from daemon.contract.config import Config


def needs_restart(old: Config, new: Config) -> list[str]:
    """Returns the keys that differ and that say who and where the daemon is, which only a start can change."""
    differs = {
        "name": new.name != old.name,
        "mqtt.url": str(new.mqtt.url) != str(old.mqtt.url),
        "mqtt.prefix": new.mqtt.prefix != old.mqtt.prefix,
        "store.path": new.store != old.store,
        "http.listen": new.http.listen != old.http.listen,
    }
    return [key for key in differs if differs[key]]


def reloadable_config(old: Config, new: Config) -> Config:
    """Returns the new config, but with the old values of the keys that need a restart."""
    if "mqtt.url" in needs_restart(old, new):
        mqtt = old.mqtt  # all of it, since another broker's password must not go to this one
    else:
        mqtt = new.mqtt.model_copy(update={"prefix": old.mqtt.prefix})
    http = new.http.model_copy(update={"listen": old.http.listen})
    return replace(new, name=old.name, mqtt=mqtt, store=old.store, http=http)
