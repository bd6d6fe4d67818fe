"""Several gateways on one database: who holds a site, and how the others reach its units."""
