"""replan run"""

import logging
import signal
import sqlite3

from daemon.cli.common import DEFAULT_CONFIG, ConfigOption, config_faults, fail
from daemon.contract.config import load_config


def run(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    with config_faults(config):
        settings = load_config(config)

        from daemon.service.broker import BrokerError
        from daemon.service.daemon import Daemon
        from daemon.store import StoreError

        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
        logging.getLogger("daemon").setLevel(logging.INFO)
        daemon = Daemon(settings)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: daemon.stop())
        try:
            daemon.run()
        except (BrokerError, StoreError) as error:
            fail(error)
        except sqlite3.Error as error:
            fail(f"{settings.store}: {error}. What was acknowledged is safe; mend this and start again")
