"""What the gateway knows about its units and projects."""
