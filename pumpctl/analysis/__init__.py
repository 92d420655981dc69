"""Simulation, recording and replay, prediction, audit, sizing and pages."""
