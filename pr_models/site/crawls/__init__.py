"""Crawlers' exports. Each reader hands its rows to `interpretation.interpret`."""
