"""Cameras that stream over a network: MJPEG by HTTP, and RTSP."""
