"""Answers that take several runs: the verdict, the searches and the confirmed optimum."""
