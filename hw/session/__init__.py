"""What a run on a board and a run on drives share."""
