"""Pipelines, arithmetic and memories, from which the components are built."""
