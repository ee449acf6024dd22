"""Benchmarks that each measure replan beside a baseline in one run: `python -m benchmarks.NAME`.

docs/benchmarks.md says what each one shows. They build on three packages, which the tests use too:

- `instances` generates shops, orders and events.
- `baselines` holds what replan is compared with.
- `harness` starts brokers, daemons and a browser, and takes measurements.
"""
