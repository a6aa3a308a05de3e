"""Oracles, graph families and device stand-ins that the tests share."""
