"""The checks that `pseudo`, `gee` and `risk_regression` share."""
