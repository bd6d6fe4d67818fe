"""The fixtures that these tests borrow."""

from tests.postgres import database_url, postgres

__all__ = ["database_url", "postgres"]
