"""What the unit-root and cointegration tests share."""
