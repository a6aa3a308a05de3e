"""Cut values, balance, minimum cuts, maximum flows and the cut sketch."""
