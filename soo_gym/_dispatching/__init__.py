"""The parts of `Dispatcher`: its settings, forecast source, deadline and saved state."""
