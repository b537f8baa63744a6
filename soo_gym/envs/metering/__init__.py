"""An environment's equipment run from meter readings, as descriptions offer it to `Dispatcher`."""
