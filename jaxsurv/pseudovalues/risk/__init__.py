"""`risk_regression`: its choice of a model, and its checks."""
