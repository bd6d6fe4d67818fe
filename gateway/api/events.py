"""Events, and the stream of changes."""

from fastapi import APIRouter

router = APIRouter(tags=["events"])
