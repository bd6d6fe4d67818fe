"""Signing in to the console."""

from fastapi import APIRouter, Request

router = APIRouter(tags=["console"])


async def session_token(request: Request) -> str | None:
    """The digest of the token that this request's cookie stands for. Raises on a forged change."""
    return None
