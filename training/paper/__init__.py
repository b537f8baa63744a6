"""The paper's experiment and figures."""
