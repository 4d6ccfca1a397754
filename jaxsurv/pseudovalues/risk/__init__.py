"""The one call, with its choice of a model and its checks. Read `risk_regression` first."""
