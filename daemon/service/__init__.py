"""The running daemon: MQTT, timers and searches around the engine."""
