"""The Gymnasium environments. `import soo_gym` registers them."""
