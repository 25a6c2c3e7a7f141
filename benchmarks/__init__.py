"""Benchmarks that need several processes. Run each from the checkout: python -m benchmarks.NAME"""
