"""What the tests share: a node, the stores and the proxy that play its remotes, a browser, and test data."""
