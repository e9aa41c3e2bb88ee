"""The models and the scores of benchmarks/sensitivity.py."""
