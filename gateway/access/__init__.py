"""Who may use the gateway: tokens, sessions and refusals."""
