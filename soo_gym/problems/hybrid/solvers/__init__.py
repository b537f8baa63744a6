"""The plant's hindsight optimum, a unit-commitment problem with storage."""
