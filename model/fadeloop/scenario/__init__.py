"""Scenario files: loading, checking and printing them."""

from fadeloop.scenario.loading import load_scenario

__all__ = ["load_scenario"]
