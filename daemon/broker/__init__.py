"""Implements the embedded MQTT broker, which is meant for the demo and a first try.

It speaks 3.1.1 and 5 on one port, and keeps everything in memory. It imports nothing else of replan, and runs as a
process of its own, so that it takes no time from planning.
"""
