"""Defines what integrators rely on: the models of the config, events and messages, and the topics.

The docstring of a model is published as its description in the JSON Schemas, OpenAPI and AsyncAPI. The `description` of
a field is published too, and is also quoted in the error for a field that is missing or of the wrong type.
"""
