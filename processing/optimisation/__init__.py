"""The back end: solves poses, lens and photometry again from the keyframes."""
