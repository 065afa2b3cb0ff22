"""Recordings: MCAP files that hold a stream without loss, as docs/recording.md describes."""
