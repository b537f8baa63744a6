"""`evaluate`: `policies` resolves agents, `evaluator` plays and scores them, `comparison` crosses
them with safety layers and forecast faults, and `tables`, `plots` and `report` show the result."""
