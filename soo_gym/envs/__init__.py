"""The Gymnasium environments, which `import soo_gym` registers.

`microgrid`, `plant_env` and `servers` play a site's loads, through `load_env` for one episode and
`vector` for a batch. `smoothed` is the paper's general problem. `descriptions` tells training,
evaluation and `Dispatcher` about each.
"""
