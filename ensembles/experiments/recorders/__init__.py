"""Measurements that several experiments share, each from a stepper to dataset variables."""
