"""Each module measures replan beside a baseline in one run: python -m benchmarks.NAME"""
