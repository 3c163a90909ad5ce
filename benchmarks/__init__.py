"""Measurements that are too slow for the tests: speed beside the peers, and coverage."""
