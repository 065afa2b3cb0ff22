"""Locking, metering and steering a camera's exposure, once for all drivers."""
