"""One page for the browser: a pan as it grows (`live`), or a finished result (`result`)."""
