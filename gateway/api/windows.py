"""Maintenance windows, blackout dates and recurring rollouts."""

from fastapi import APIRouter

router = APIRouter(tags=["windows"])
