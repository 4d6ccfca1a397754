"""The exceptions and warnings of jaxsurv."""


class DataError(ValueError):
    """The input cannot be analysed. The message names the column, the rows and the remedy."""


class ConvergenceError(RuntimeError):
    """A fit or an integral did not reach its tolerance, so no number is given."""


class FitWarning(UserWarning):
    """A result is valid but needs a remark: fewer knots than asked for, or a binding floor."""
