"""What integrators rely on: the models of config, events and messages, and the topics."""
