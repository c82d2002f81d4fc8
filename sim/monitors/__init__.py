"""What watches a run and judges it: the axes, the interlocks, the sheet and the timing."""
