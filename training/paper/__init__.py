"""`soo-gym reproduce`: the paper's `experiments` with bad forecasts, and its `tradeoffs`."""
