"""The models and the peers of benchmarks/search.py."""
