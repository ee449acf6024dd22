"""Runs the engine as a daemon: the main loop, with the MQTT session, timers and worker threads that feed it."""
