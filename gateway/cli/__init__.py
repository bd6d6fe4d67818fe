"""The xmgw command."""
