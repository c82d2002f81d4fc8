"""The check of a design: limits, interlocks, and the findings that report them."""
