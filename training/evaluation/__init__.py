"""`evaluate`: `policies` resolves agents, `evaluator` plays them, `scores` rates their costs, and
`comparison` crosses them with safety layers and forecast faults. `tables`, `plots`, `report` and
`export` show the result."""
