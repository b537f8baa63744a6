"""Problems other than the microgrid."""
