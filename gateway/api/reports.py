"""A rollout's report."""

from fastapi import APIRouter

router = APIRouter(tags=["reports"])
