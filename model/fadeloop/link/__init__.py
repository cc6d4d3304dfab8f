"""Whole links: scenarios, the systems that they describe, and their error rates."""

from fadeloop.link.loading import load_scenario

__all__ = ["load_scenario"]
