"""The one error that the estimators raise on purpose."""


class UnusableInputError(ValueError):
    """The input cannot give a result. The message is one line: the cause, then the remedy."""
