"""`leo-nbiot benchmark`: speed and memory as ratios to a peer measured in the same run."""
