"""Panel cointegration tests and long-run estimates."""
