"""Fits with lmfit, and their figures. Reads runs, and never starts one."""
